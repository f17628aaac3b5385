//! The structure in words, for `optc explain`.

use indexmap::IndexMap;

use super::Structure;
use super::pieces::{Geometry, Region};
use super::regions::owner;
use super::regression::RegressionForm;
use crate::analysis::Form;
use crate::linalg::Shape;
use crate::manifold::low_rank::SUFFIXES;
use crate::manifold::{Factor, Sphere};

/// Longer lists of names end in a count.
const MOST_NAMES: usize = 8;

fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

fn listed(mut names: Vec<String>) -> String {
    if names.len() > MOST_NAMES {
        let others = names.len() - MOST_NAMES;
        names.splice(MOST_NAMES.., [format!("and {others} more")]);
    }
    names.join(", ")
}

fn in_groups(units: usize) -> String {
    if units > 1 { format!(" in {units} groups") } else { String::new() }
}

fn describe_regression(form: &RegressionForm) -> String {
    let rows = form.design[0].shape().rows;
    let loss = match (form.loss_is_separable, form.loss_is_quadratic) {
        (true, true) => "least squares",
        (true, false) => "an entrywise loss",
        (false, _) => "a convex loss",
    };
    let largest = form.design.iter().max_by_key(|block| block.stored().len());
    let storage = if largest.is_some_and(|block| block.is_sparse()) { "sparse" } else { "dense" };
    let ridge = if form.ridge.iter().any(|&weight| weight > 0.0) { ", plus a ridge term" } else { "" };
    format!(
        "{loss} of a {storage} {rows}×{} matrix times the unknowns{ridge}",
        form.ridge.len() / form.responses
    )
}

impl Structure {
    /// Topics, each with a line on what was found.
    pub fn findings(&self) -> Vec<(String, String)> {
        let mut findings =
            vec![("variables", self.describe_variables()), ("smooth part", self.describe_smooth_part())];
        findings.extend(self.regression_form().map(|form| ("regression", describe_regression(form))));
        findings.extend(self.describe_manifolds().into_iter().map(|line| ("manifold", line)));
        let factors: Vec<_> = self.program.variables.iter().filter(|it| it.1.is_factor).collect();
        for [(name, left), (_, right)] in factors.as_chunks().0 {
            let (shape, name) =
                (Shape::new(left.shape.rows, right.shape.rows), name.trim_end_matches(SUFFIXES[0]));
            findings.push((
                "manifold",
                format!("{shape} matrices of rank at most {} for {name}, in factors", left.shape.cols),
            ));
        }
        let formulation = self.formulation(Form::Manifold);
        for (name, (units, unknowns)) in formulation.prox.kinds() {
            findings
                .push(("prox term", format!("{name} on {}{}", self.names_of(&unknowns), in_groups(units))));
        }
        let is_constraint = formulation.outer.constrained();
        let mut kinds = formulation.outer.kinds();
        for name in ["bounds", "nonnegativity"] {
            if let Some((_, rows)) = kinds.shift_remove(name) {
                kinds.entry("inequality".into()).or_default().1.extend(rows);
            }
        }
        for (name, (units, rows)) in kinds {
            let (size, groups) = (counted(rows.len(), "row", "rows"), in_groups(units));
            findings.push(match name.as_str() {
                _ if !is_constraint[rows[0]] => {
                    ("composition", format!("{name} of an expression with {size}{groups}"))
                }
                "equality" => ("constraints", counted(rows.len(), "equality", "equalities")),
                "inequality" => ("constraints", counted(rows.len(), "inequality", "inequalities")),
                _ => ("constraints", format!("{name} on an expression with {size}{groups}")),
            });
        }
        if self.has_kinks[0] {
            findings.push((
                "kinks",
                "a nonsmooth function has no exact treatment where it stands, and is followed piece by piece"
                    .into(),
            ));
        }
        let verdict = self
            .proof
            .doubt
            .map_or("proven convex".into(), |doubt| format!("not proven convex: {}", doubt.reason()));
        findings.push(("convexity", verdict));
        findings.into_iter().map(|(topic, line)| (topic.to_string(), line)).collect()
    }

    fn describe_variables(&self) -> String {
        let names = self.program.variables.iter().map(|(name, variable)| {
            let complex = if variable.value.im.is_some() { " complex" } else { "" };
            format!("{name} ({}{complex})", variable.shape)
        });
        let auxiliary = self.unknowns - self.program.unknowns;
        let lifted = if auxiliary > 0 {
            format!(", and {auxiliary} for nested nonsmooth functions")
        } else {
            String::new()
        };
        format!(
            "{}: {}{lifted}",
            listed(names.collect()),
            counted(self.program.unknowns, "unknown", "unknowns")
        )
    }

    fn describe_smooth_part(&self) -> String {
        match self.workspace().degree(self.smooth) {
            _ if self.program.objective.is_none() => "none, since any feasible point will do",
            0 => "none",
            1 => "linear",
            2 => "quadratic",
            _ => "nonlinear",
        }
        .into()
    }

    /// The variables that hold some distinct unknowns.
    fn names_of(&self, unknowns: &[usize]) -> String {
        let mut counts: IndexMap<Option<usize>, usize> = IndexMap::new();
        unknowns.iter().for_each(|&unknown| *counts.entry(owner(&self.program, unknown)).or_default() += 1);
        let name = |(index, count): (Option<usize>, usize)| match index
            .and_then(|index| self.program.variables.get_index(index))
        {
            Some((name, variable)) if count == variable.unknowns().len() => name.clone(),
            Some((name, _)) => format!("{} of {name}", counted(count, "entry", "entries")),
            None => counted(count, "auxiliary unknown", "auxiliary unknowns"),
        };
        listed(counts.into_iter().map(name).collect())
    }

    /// One line for each variable that lies on a manifold.
    fn describe_manifolds(&self) -> Vec<String> {
        let mut by_variable: IndexMap<Option<usize>, Vec<&Region>> = IndexMap::new();
        for region in self.pieces.regions.iter().filter(|region| region.is_manifold()) {
            by_variable.entry(owner(&self.program, region.unknowns[0])).or_default().push(region);
        }
        let line = |regions: Vec<&Region>| {
            let describe = |region: &Region| match region.geometry {
                Geometry::Manifold(ref factor) => factor.describe(),
                Geometry::Sphere(radius) => Sphere { radius }.describe(),
                Geometry::Ball(_) | Geometry::Simplex(_) => String::new(),
            };
            let (first, count) = (describe(regions[0]), regions.len());
            let kind = if count == 1 {
                first
            } else if regions.iter().all(|region| matches!(region.geometry, Geometry::Sphere(_))) {
                format!("oblique manifold of {count} spheres")
            } else if regions.iter().all(|region| describe(region) == first) {
                format!("{count} copies of the {first}")
            } else {
                format!("product of {count} manifolds")
            };
            let unknowns: Vec<usize> =
                regions.iter().flat_map(|region| region.unknowns.iter().copied()).collect();
            let origin = if regions.iter().any(|region| region.recognised) {
                ", recognised in a constraint"
            } else {
                ""
            };
            format!("{kind} for {}{origin}", self.names_of(&unknowns))
        };
        by_variable.into_values().map(line).collect()
    }
}
