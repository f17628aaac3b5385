//! Finds the column, array or sheet that a user means.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};

use super::Request;
use super::text::quoted;
use crate::fault::{Fallible, Fault, nearest};

/// A name without its case and spacing. R turns spaces into points, and people into underscores.
pub fn folded(name: &str) -> String {
    let is_spacing = |c: &char| c.is_whitespace() || matches!(c, '_' | '.' | '\'' | '\u{200b}' | '\u{feff}');
    name.chars().filter(|c| !is_spacing(c)).flat_map(char::to_lowercase).collect()
}

/// From the strictest to the most lenient.
const SPELLINGS: [fn(&str) -> String; 3] = [str::to_owned, |name| name.trim().to_lowercase(), folded];

/// The positions of some names, by each spelling that has been needed.
struct Index<'a> {
    names: &'a [String],
    positions: [OnceCell<HashMap<String, Vec<usize>>>; 3],
}

impl<'a> Index<'a> {
    fn new(names: &'a [String]) -> Self {
        Self { names, positions: Default::default() }
    }

    fn find(&self, wanted: &str, noun: &str) -> Fallible<usize> {
        let names = self.names;
        for (spelling, positions) in SPELLINGS.iter().zip(&self.positions) {
            let positions = positions.get_or_init(|| {
                let mut positions: HashMap<String, Vec<usize>> = HashMap::new();
                names
                    .iter()
                    .enumerate()
                    .for_each(|(k, name)| positions.entry(spelling(name)).or_default().push(k));
                positions
            });
            match positions.get(&spelling(wanted)).map(Vec::as_slice) {
                Some(&[only]) => return Ok(only),
                Some(&[first, second, ..]) => {
                    let [a, b] = [first, second].map(|k| format!("{noun} {} ({})", k + 1, quoted(&names[k])));
                    return Err(Fault::new(format!("{} could mean {a} or {b}", quoted(wanted))));
                }
                _ => {}
            }
        }
        Err(not_found(wanted, names, noun))
    }
}

/// The position of `wanted`. `noun` says what the names stand for.
pub fn find(wanted: &str, names: &[String], noun: &str) -> Fallible<usize> {
    Index::new(names).find(wanted, noun)
}

fn not_found(wanted: &str, names: &[String], noun: &str) -> Fault {
    let key = folded(wanted);
    let short = || names.iter().map(String::as_str).filter(|name| name.len() <= 4 * wanted.len() + 40);
    let near = nearest(wanted, short()).or_else(|| short().find(|name| folded(name).starts_with(&key)));
    let suggestion = near.map(|near| format!("did you mean {}? ", quoted(near))).unwrap_or_default();
    let fault = Fault::new(format!("there is no {noun} named {}", quoted(wanted)));
    fault.help(format!("{suggestion}The {noun}s are {}", list(names)))
}

pub fn list(names: &[String]) -> String {
    const SHOWN: usize = 12;
    let shown: Vec<String> = names.iter().take(SHOWN).map(|name| quoted(name)).collect();
    match names.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// The positions that a request names, or else all of `default`, less its exceptions.
pub fn select(request: &Request, names: &[String], default: Vec<usize>, noun: &str) -> Fallible<Vec<usize>> {
    let index = Index::new(names);
    let find_all = |wanted: &[String]| -> Fallible<Vec<usize>> {
        wanted.iter().map(|name| index.find(name, noun)).collect()
    };
    let mut chosen = if request.names.is_empty() { default } else { find_all(&request.names)? };
    let excepted: HashSet<usize> = find_all(&request.except)?.into_iter().collect();
    chosen.retain(|k| !excepted.contains(k));
    if chosen.is_empty() { Err(Fault::new(format!("there is no {noun} to load"))) } else { Ok(chosen) }
}

/// The one array that a request asks of a file that may hold several.
pub fn select_array(request: &Request, names: &[String]) -> Fallible<usize> {
    match select(request, names, (0..names.len()).collect(), "array")?[..] {
        [only] => Ok(only),
        ref several => Err(Fault::new(format!("name one of the arrays {}", list(names)))
            .help(format!("each takes its own call, as in `load(path, {})`", quoted(&names[several[0]])))),
    }
}
