//! What `optc explain` prints.

use std::fmt;

use indexmap::IndexMap;

use super::format::{self, flow};
use crate::api::Explanation;

impl Explanation {
    /// `paint` styles the headings.
    #[doc(hidden)]
    pub fn lines(&self, paint: &dyn Fn(&str) -> String) -> Vec<String> {
        let section = |heading: &str, rows: Vec<(&str, String)>| {
            let widest = rows.iter().map(|(name, _)| format::width(name)).max().unwrap_or(0);
            let body = rows
                .iter()
                .flat_map(|(name, text)| flow(&format!("  {name:<widest$}  "), text.split_whitespace()));
            [paint(heading)].into_iter().chain(body).collect::<Vec<_>>()
        };
        let findings = self.findings.iter().map(|(heading, text)| (heading.as_str(), text.clone()));
        let mut by_verdict: IndexMap<&Option<String>, Vec<&str>> = IndexMap::new();
        for (name, misfit) in self.solvers.iter().filter(|(name, _)| *name != self.chosen) {
            by_verdict.entry(misfit).or_default().push(name);
        }
        by_verdict.sort_by_key(|misfit, _| misfit.is_some());
        let others = by_verdict.iter().flat_map(|(misfit, names)| {
            let verdict =
                misfit.as_ref().map_or("also fits".to_owned(), |why| format!("does not fit: {why}"));
            [vec![format!("  {}", names.join(", "))], flow("      ", verdict.split_whitespace())].concat()
        });
        let sections = [
            section("structure", findings.collect()),
            section("chosen solver", vec![(&self.chosen, self.reason.clone())]),
            [paint("other solvers")].into_iter().chain(others).collect(),
        ];
        sections.join(&String::new())
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.lines(&str::to_owned).join("\n"))
    }
}
