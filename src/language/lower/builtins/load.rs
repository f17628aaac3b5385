//! `load`, from its arguments to a request for the data readers.

use super::Rule::Function;
use super::{Call, Entry};
use crate::data::{Request, Sheet};
use crate::fault::{Fallible, Fault};
use crate::language::lower::Lowering;
use crate::language::lower::item::Item;
use crate::language::syntax::ast::{Expr, ExprKind};

pub const TABLE: &[Entry] = &[(
    "load(path[, name, ...], except=, sep=, decimal=, header=, sheet=, missing=, text=)",
    "The table or array in a file, or its named columns or arrays",
    "load(\"table.csv\", except=\"y\")",
    Function(load),
)];

fn load(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let written = call[0].text("the path")?;
    let origin = if let Item::Text(_, origin) = call[0].item { origin } else { call.span };
    let names = call.arguments[1..].iter().map(|name| name.text("the name of a column or an array"));
    let mut request = Request {
        path: lowering.context.folder_of(origin).join(written),
        names: names.collect::<Fallible<_>>()?,
        ..Request::default()
    };
    for (keyword, value) in call.keywords {
        let role = format!("`{}=`", keyword.text);
        let mut text = |expr: &Expr| lowering.expression(expr)?.text(&role);
        match (keyword.text.as_str(), &value.kind) {
            ("except", ExprKind::Matrix(rows)) => {
                request.except = rows.iter().flatten().map(text).collect::<Fallible<_>>()?
            }
            ("except", _) => request.except = vec![text(value)?],
            ("sep", _) => request.sep = Some(text(value)?),
            ("decimal", _) => request.decimal = Some(text(value)?),
            ("missing", _) => request.dropped = choice(&text(value)?, "drop", value)?.then(Default::default),
            ("text", _) => request.indicators = choice(&text(value)?, "indicators", value)?,
            ("header", ExprKind::Name(word)) if word.eq_ignore_ascii_case("true") => request.header = Some(1),
            ("header", ExprKind::Name(word)) if word.eq_ignore_ascii_case("false") => {
                request.header = Some(0)
            }
            ("header", _) => {
                let line = lowering.expression(value)?;
                request.header = Some(lowering.integer(&line, &role, 0)? as usize);
            }
            _ => {
                let sheet = lowering.expression(value)?;
                request.sheet = Some(match &sheet.item {
                    Item::Text(name, _) => Sheet::Name(name.to_string()),
                    _ => Sheet::Number(lowering.integer(&sheet, &role, 1)? as usize),
                });
            }
        }
    }
    let array = lowering.read(request, call.span)?;
    Ok(lowering.item_of(array))
}

/// Whether `word` asks for the one treatment that there is, rather than for the default error.
fn choice(word: &str, treatment: &str, place: &Expr) -> Fallible<bool> {
    if word != treatment && word != "error" {
        return Err(
            Fault::new(format!("this must be \"{treatment}\" or \"error\", not \"{word}\"")).at(place.span)
        );
    }
    Ok(word == treatment)
}
