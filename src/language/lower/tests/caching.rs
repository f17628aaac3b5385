use std::sync::Arc;

use super::*;
use crate::language::lower::Override;

fn set(context: &mut Context, name: &str, text: &str) {
    context.overrides.insert(name.into(), Override::Expression(parse_expression(text, 10_000).unwrap()));
}

#[test]
fn only_what_depends_on_a_changed_param_is_computed_again() {
    let text = "param mu = 1\nparam A = randn(3, 3)\ndef f(v) = mu * v\nlet r = f(A)\nparam B = r + 1\nparam C = A * A";
    let mut context = Context::default();
    let first = lower_with(text, &[], &mut context).unwrap().params;
    set(&mut context, "mu", "0");
    let second = lower_with(&format!("# moved\n{text}"), &[], &mut context).unwrap().params;
    assert!(Arc::ptr_eq(&first["A"].re, &second["A"].re) && Arc::ptr_eq(&first["C"].re, &second["C"].re));
    assert_eq!(second["B"].re.stored(), [1.0; 9]);
    assert_eq!(Arc::strong_count(&first["B"].re), 1, "the stale value is still held");

    context.overrides.insert("A".into(), Override::Array(Array::real(Dense::scalar(3.0))));
    assert_eq!(lower_with(text, &[], &mut context).unwrap().params["C"].re.stored(), [9.0]);
    set(&mut context, "nu", "1");
    let fault = lower_with(text, &[], &mut context).unwrap_err();
    assert!(fault.message.contains("`nu`") && fault.help.unwrap().contains("mu, A, B, C"));
}

#[test]
fn a_file_is_read_again_only_when_it_changes() {
    let folder = std::env::temp_dir().join(format!("optc-lower-{}", std::process::id()));
    std::fs::create_dir_all(&folder).unwrap();
    let write = |content: &str| std::fs::write(folder.join("t.csv"), content).unwrap();
    let text = "param file = \"t.csv\"\nparam a = load(file, except=[\"b\", \"c\"], header=true)\nparam total = sum(a)";
    let mut context = Context { folders: vec![(0..text.len(), folder.clone())], ..Context::default() };
    let mut params = || lower_with(text, &[], &mut context).unwrap().params;
    write("a,b,c\n1,0,0\n2,0,0\n");
    let (first, second) = (params(), params());
    write("a,b,c\n10,0,0\n20,0,0\n");
    let third = params();
    std::fs::remove_dir_all(&folder).unwrap();
    assert!(Arc::ptr_eq(&first["a"].re, &second["a"].re));
    assert_eq!((second["total"].re.get(0, 0), third["total"].re.get(0, 0)), (3.0, 30.0));
}
