//! What is stored of a solution: the fields of its JSON form, and its arrays.

use serde_json::{Map, Value};

use super::inputs::Inputs;
use super::json;
use super::solution::Named;
use crate::api::diagnostics::error::{Error, Result};
use crate::api::{Array, Solution};

const GROUPS: [&str; 4] = ["variables", "multipliers", "reports", "standard_errors"];

/// A solution as plain data, which a binding can send to another process and save there.
#[derive(Clone, Debug)]
pub struct Record {
    pub(crate) fields: Map<String, Value>,
    groups: [Named; 4],
    pub(crate) inputs: Inputs,
}

impl Solution {
    #[doc(hidden)]
    pub fn record(&self) -> Record {
        let groups = [&self.variables, &self.multipliers, &self.reports, &self.errors.arrays];
        Record { fields: json::fields(self), groups: groups.map(Named::clone), inputs: self.inputs.clone() }
    }
}

impl Record {
    /// The reverse of [`Record::fields`] and [`Record::arrays`].
    pub fn new(fields: &str, arrays: impl Iterator<Item = (String, String, Array)>) -> Result<Self> {
        let Value::Object(fields) = json::parse_result(fields).map_err(Error::new)? else {
            return Err(Error::new("the fields of a result must be a JSON object"));
        };
        let mut groups: [Named; 4] = Default::default();
        for (group, name, array) in arrays {
            let index = GROUPS.iter().position(|known| *known == group);
            groups[index.ok_or_else(|| Error::unknown("group", &group, &GROUPS))?].insert(name, array);
        }
        Ok(Self { fields, groups, inputs: Inputs::default() })
    }

    /// The JSON form without its arrays.
    pub fn fields(&self) -> String {
        Value::from(self.fields.clone()).to_string()
    }

    /// Each array, with its group and its name.
    pub fn arrays(&self) -> impl Iterator<Item = (&str, &str, &Array)> {
        self.groups()
            .flat_map(|(key, group)| group.iter().map(move |(name, array)| (key, name.as_str(), array)))
    }

    /// The last group is there only with standard errors.
    pub(crate) fn groups(&self) -> impl Iterator<Item = (&'static str, &Named)> {
        GROUPS.into_iter().zip(&self.groups).filter(|(key, group)| *key != GROUPS[3] || !group.is_empty())
    }

    /// Each list of labels: its variable, and 0 for rows or 1 for columns.
    pub(crate) fn labels(&self) -> Vec<(&str, usize, Vec<String>)> {
        let texts = |list: &Value| serde_json::from_value(list.clone()).ok();
        let mut lists = Vec::new();
        for (name, labels) in self.fields.get("labels").and_then(Value::as_object).into_iter().flatten() {
            let rows = if labels.is_array() { labels } else { &labels["rows"] };
            for (side, list) in [rows, &labels["columns"]].into_iter().enumerate() {
                lists.extend(texts(list).map(|texts| (name.as_str(), side, texts)));
            }
        }
        lists
    }
}
