use super::cells::{COMMA, Separator};
use crate::data::Request;
use crate::data::number::Notation;
use crate::data::tests::{assert_refused, fuzz_reader, named, read_bytes, rows_of};
use crate::linalg::random::Random;

const TWO_BY_TWO: &[&[f64]] = &[&[1.5, -2.0], &[1250.25, 4.0]];

/// Ways to save `TWO_BY_TWO`. All that hold `x` name its columns x and y.
const SPELLINGS: &[&str] = &[
    "1.5,-2\n1250.25,4",
    "x,y\r\n1.5,-2\r\n1250.25,4\r\n",
    "x,y\r1.5,-2\r1250.25,4\r\x1a",
    "\u{feff}x;y\n1,5;-2\n1250,25;4\n",
    "x;y\n1,5;-2\n1.250,25;4\n",
    "x;y\n1,5;-2\n1 250,25;4\n",
    "x;y\n1.5;−2\n1'250.25;4\n",
    "x,y\n1.5,-2\n\"1,250.25\",4\n",
    "\"x\",\"y\"\n\"1,5\",\"-2\"\n\"1250,25\",\"4\"\n",
    "x\ty\n1,5\t-2\n1250,25\t4\n",
    "x\t\t\ty\n1.5\t\t-2\n1250.25\t4\n",
    "x,y\n１．５,－２\n1250.25,4\n",
    "x|y\n1.5|-2\n1250.25|4\n",
    "1,5 -2,0\n1250,25 4,0\n",
    "   x   y\n--- ---\n  1.5D+00  -2.\n 0.125025d4\t+4 # checked\n",
    " X , Y \n 1.5 ,\u{a0}-2\n1250.25,  \"4\" \n",
    "x,y,\n1.5,-2,\n,,\n\n1250.25,4,\n,,\n",
    "x,y\n1.5,-2,,\n# skipped\n1250.25,4,,\n",
    ",,\n,x,y\n,1.5,-2\n,1250.25,4\n",
    "x,,y\n1.5,,-2\n1250.25,,4\n",
    "x,y\n[m],[s]\n1.5,-2\n1250.25,4\n",
    "Trial 3, day 2\n\nx,y\n1.5,-2\n1250.25,4\n",
    "Results, in May\nx,y\n1.5,-2\n1250.25,4\n",
    "Results;\nSamples;2\n;\nx;y\n1,5;-2\n1250,25;4\n",
    "Created,2024-01-01\nx,y\n1.5,-2\n1250.25,4\n",
    "sep=;\nx;y\n1,5;-2\n1250,25;4\n",
    "Trial results\nx y\n1.5 -2\n1250.25 4\n",
    "Results of trial 3\n1.5 -2\n1250.25 4\n",
    "Results\n1.5,-2\n1250.25,4\n",
    "% made today\n# x y\n1.5 -2\n1250.25 4\n",
    "#x,y\n1.5,-2\n1250.25,4\n",
    ",x,y\n0,1.5,-2\n1,1250.25,4\n",
    "Unnamed: 0,x,y\n0,1.5,-2\n1,1250.25,4\n",
    ",0,1\n0,1.5,-2\n1,1250.25,4\n",
    ",2019,2020\nnorth,1.5,-2\nsouth,1250.25,4\n",
    "\"\",\"x\",\"y\"\n\"a, \"\"b\"\"\n3,4,5\",1.5,-2\n\"c\",1250.25,4\n",
    "\"x\" \"y\"\n\"1\" 1.5 -2\n\"7\" 1250.25 4\n",
    "x\ty\nfirst\t1.5\t-2\nsecond\t1250.25\t4\n",
    ",x,y\n#1,1.5,-2\n#2,1250.25,4\n",
    "400nm,500nm\n1.5,-2\n1250.25,4\n",
];

fn rows(text: &str, request: &Request) -> Vec<Vec<f64>> {
    rows_of(&read_bytes(text.as_bytes(), request).unwrap_or_else(|fault| panic!("{text:?}: {fault:?}")).re)
}

#[test]
fn every_spelling_gives_the_same_numbers() {
    for text in SPELLINGS {
        assert_eq!(rows(text, &named("a.csv", &[])), TWO_BY_TWO, "{text:?}");
        if text.contains(['x', 'X']) {
            let expected = [[-2.0, 1.5, -2.0], [4.0, 1250.25, 4.0]];
            assert_eq!(rows(text, &named("a.csv", &["y", "x", "y"])), expected, "{text:?}");
        }
    }
}

#[test]
fn every_encoding_gives_the_same_names() {
    let text = "Größe in €;b\r\n1,5;2\r\n";
    let wide =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let mut files = vec![text.into(), encoding_rs::WINDOWS_1252.encode(text).0.into_owned()];
    for text in [text, &format!("\u{feff}{text}")] {
        files.extend([wide(text, u16::to_le_bytes), wide(text, u16::to_be_bytes)]);
    }
    for bytes in files {
        assert_eq!(read_bytes(&bytes, &named("a.txt", &["größe_in €"])).unwrap().re.stored(), [1.5]);
    }
}

#[test]
fn unused_columns_may_hold_anything() {
    for text in [
        "name,y,note\nRoom 12 east,1.5,\"1,5\"\n5\" disk,2,\n\"open,3\n",
        "name;y;note\nSmith, A;1,5;1.5\n#N/A;2;NA\n;3;2.5\n",
        "day,y\n2020-01-01 10:00,1.5\n2020-01-02 10:00,2\n2020-01-03 10:00,3\n",
        "0,1,y\n4,5,1.5\n4,5,2\n4,,3\n",
        "Long name  y\nab  1.5\ncd  2\nef  3\n",
        "y\n1,5\n2\n3,0\n",
        "firm,y\nShell,1.5\nEni,2\nTotal,3\n",
    ] {
        assert_eq!(rows(text, &named("a.csv", &["y"])), [[1.5], [2.0], [3.0]], "{text:?}");
    }
    let except = |names: &[&str]| Request { except: named("", names).names, ..named("a.csv", &[]) };
    assert_eq!(rows("a,b,c\nu,1,v\n", &except(&["a", "C"])), [[1.0]]);
    assert_eq!(rows("1,2,oak\n3,4,elm\n", &except(&["3"])), [[1.0, 2.0], [3.0, 4.0]]);
    assert_eq!(rows("land,2019,2020\nu,1,2\nv,3,4\n", &named("a.csv", &["2020"])), [[2.0], [4.0]]);
}

#[test]
fn faulty_and_ambiguous_tables_name_the_place_and_the_cause() {
    for (text, words) in [
        ("x,y\n1,2\n3,\n4,5\n", &["line 3, column 2 (\"y\")", "empty"][..]),
        ("x,y\n1,\n3,\n", &["line 2, column 2"]),
        ("x\ty\tz\n1\t\t3\n4\t5\t6\n", &["line 2, column 2"]),
        ("x,y\n1,oak\n", &["line 2, column 2", "except=\"y\""]),
        ("x,y\n1,2\n3,NaN\n", &["line 3, column 2", "finite"]),
        ("x,y\n1,2\n3,1e999\n", &["line 3, column 2", "finite"]),
        ("x,y\nNA,NA\n1,2\n", &["line 2, column 1", "missing"]),
        ("x,y\nnone,given\n1,2\n", &["line 2, column 1"]),
        ("x,y\n1,2\n#N/A,3\n", &["line 3, column 1"]),
        ("x\n1\n\"\"\n2\n", &["line 3, column 1"]),
        ("x\nabc\n1\n", &["line 2, column 1"]),
        ("1.5x\n2\n3\n", &["line 1, column 1"]),
        ("NA,NA\n1,2\n", &["line 1, column 1"]),
        ("1,abc,3\n4,5,6\n", &["line 1, column 2", "header=1"]),
        ("1,\nfoo,bar\n3,4\n5,6\n", &["line 1, column 2"]),
        ("abc,2\n4,5\n", &["line 1, column 1"]),
        (",2.5\n4,5\n6,7\n", &["line 1, column 1"]),
        ("1 2\n3 4 5\n6 7 8\n", &["line 1, column 3"]),
        ("1,2\n3,4\n5,6,7\n", &["line 3, column 3"]),
        ("x,y\n1,5,2,5\n3,5,4,5\n", &["line 2, column 3", "decimal="]),
        ("x,y\n1,2\nTotal,2\n", &["line 3, column 1"]),
        ("x,y\n\"1,250\",2\n", &["line 2, column 1", "decimal="]),
        ("x;y\n1,5;1.250\n", &["line 2, column 2", "decimal="]),
        ("1,05\n2,5\n", &["two columns", "decimal="]),
        ("0,1,2\n1.5,2.0,3.5\n", &["line 1", "header=0"]),
        ("x,y\n", &["no rows"]),
        ("\n", &["no data"]),
    ] {
        assert_refused(text.as_bytes(), &named("a.csv", &[]), words);
    }
    for (text, name, words) in [
        ("dose,response\n1,2\n", "respons", &["did you mean \"response\""][..]),
        ("ab,AB\n1,2\n", "Ab", &["could mean"]),
        ("name,y\nu,1\nv,2\nTotal:,3\n", "y", &["line 4", "total"]),
        ("1,2\n", "y", &["no header"]),
        ("name,y\nbob,absent\nann,3\n", "y", &["line 2, column 2"]),
        ("a,y,b\n1,2,3\n4,6\n", "y", &["line 3, column 3"]),
        ("a;y\n1,5;1.250\n", "y", &["decimal="]),
    ] {
        assert_refused(text.as_bytes(), &named("a.csv", &[name]), words);
    }
}

#[test]
fn what_only_looks_like_a_comment_or_like_data_is_read_rightly() {
    const INFINITY: f64 = f64::INFINITY;
    type Case<'a> = (&'a str, &'a [&'a str], &'a [&'a [f64]]);
    let cases: [Case; 11] = [
        ("\"2019\",\"2020\"\n1.5,2\n", &[], &[&[1.5, 2.0]]),
        ("id,1,2,3\na,1.5,2.5,3.5\nb,4.5,5.5,6.5\n", &["2"], &[&[2.5], &[5.5]]),
        ("dose,response,\n,day1,day2\n1.5,20,30\n", &["day2", "dose"], &[&[30.0, 1.5]]),
        ("item,a\nsales,1\n% growth,3\n# remark\n# of stores,5\n", &["a"], &[&[1.0], &[3.0], &[5.0]]),
        ("% fat,a\n11,1\n", &["% fat"], &[&[11.0]]),
        ("a,b\nTRUE,-Inf\nfalse,infinity\n", &[], &[&[1.0, -INFINITY], &[0.0, INFINITY]]),
        ("year,inf\n1,2\n", &[], &[&[1.0, 2.0]]),
        ("0\n0.1\n0.2\n", &[], &[&[0.0], &[0.1], &[0.2]]),
        ("0.0,1.0\n0.5,2.5\n", &[], &[&[0.0, 1.0], &[0.5, 2.5]]),
        ("1,2,3\n4.5,5.5,6.5\n", &[], &[&[1.0, 2.0, 3.0], &[4.5, 5.5, 6.5]]),
        ("name,a\nAnn,1\nBob,2\nMax,2\n", &["a"], &[&[1.0], &[2.0], &[2.0]]),
    ];
    for (text, names, wanted) in cases {
        assert_eq!(rows(text, &named("a.csv", names)), wanted, "{text:?}");
    }
    for (text, names, words) in [
        ("0,1\n0.31,-1.2\n2.5,0.75\n", &[][..], &["line 1", "header=1"][..]),
        ("0\n0.31\n2.5\n-0.4\n", &[], &["header=1"]),
        ("2019\t2020\n15\t25\n", &[], &["header=1"]),
        ("400;410;420;430\n0,1;0,2;0,4;0,3\n", &[], &["header=1"]),
        ("net sales,b\n(120),(35)\n1,2\n5,6\n", &[], &["line 2", "(120)"]),
        ("g,a\nx,1\ny,2\nz,4\nMean,2.3\nSD,1.53\n", &["a"], &["line 5", "Mean"]),
        ("g,a\nTotal,7\nx,1\ny,2\nz,4\n", &["a"], &["line 2", "Total"]),
        ("a\n1.5\n#####\n2.5\n", &[], &["line 3", "#####"]),
        ("amount\n1 250\n2 500\n", &[], &["1 250"]),
    ] {
        assert_refused(text.as_bytes(), &named("a.csv", names), words);
    }
}

#[test]
fn text_becomes_indicators_of_the_levels_that_are_left() {
    let request = Request { dropped: Some(Default::default()), indicators: true, ..named("a.csv", &[]) };
    assert_eq!(
        rows("g,x\nb,1\nnone,2\nNA,3\na,\nc,5\n", &request),
        [[0.0, 0.0, 1.0], [0.0, 1.0, 2.0], [1.0, 0.0, 5.0]]
    );
    assert_eq!(rows("g,h\nb,u\na,u\nb,v\n", &request), [[1.0, 0.0], [0.0, 0.0], [1.0, 1.0]]);
    assert_refused(b"x\n1\n2\n3O\n4\n", &request, &["line 4", "not a number"]);
    assert_refused(b"x,y\n1,\n,2\n", &request, &["every row"]);
    assert_refused(b"g,x\na,1\n,2\nb,3\n", &Request { dropped: None, ..request }, &["line 3", "missing"]);
}

#[test]
fn keywords_settle_what_cannot_be_guessed() {
    let plain = || named("a.csv", &[]);
    let decimal = |mark: &str| Request { decimal: Some(mark.into()), ..plain() };
    let header = |line| Request { header: Some(line), ..plain() };
    assert_eq!(rows("1,05\n2,5\n", &decimal(",")), [[1.05], [2.5]]);
    assert_eq!(rows("1,05\n2,5\n", &Request { sep: Some(",".into()), ..plain() }), [[1.0, 5.0], [2.0, 5.0]]);
    assert_eq!(rows("1.250;3\n", &decimal(",")), [[1250.0, 3.0]]);
    assert_eq!(rows("\"1,250\",3\n", &decimal(".")), [[1250.0, 3.0]]);
    assert_eq!(rows("1:2\n", &Request { sep: Some(":".into()), ..plain() }), [[1.0, 2.0]]);
    assert_eq!(rows("0,1,2\n1.5,2.0,3.5\n", &header(0)).len(), 2);
    assert_eq!(rows("7 8 9\n\n0,1,2\n1.5,2.0,3.5\n", &header(3)), [[1.5, 2.0, 3.5]]);
    assert_refused(b"x,y\n1,2\n", &header(0), &["line 1"]);
    assert_refused(b"1,2\n", &header(5), &["beyond"]);
}

#[test]
fn long_tables_keep_their_order_and_report_their_first_fault() {
    let mut lines: Vec<String> = (0..3000).map(|k| format!("{k};{}", 2 * k)).collect();
    lines[2900] = "2900;0,5".into();
    let found = rows(&lines.join("\n"), &named("a.csv", &[]));
    assert!(found.iter().enumerate().all(|(k, row)| row[0] == k as f64) && found[2900][1] == 0.5);
    (lines[1400], lines[2800]) = ("1;?".into(), "?;1".into());
    assert_refused(lines.join("\n").as_bytes(), &named("a.csv", &[]), &["line 1401, column 2"]);
}

#[test]
fn the_fast_path_agrees_with_the_careful_one() {
    const PARTS: &[&str] =
        &["1", "25", "078125001", ".", "e", "-", "+", " ", "\t", ",", "\"", "D", "inf", "\u{a0}", "#"];
    let mut random = Random::new(2);
    for round in 0..300_000 {
        let record: String = (0..random.below(8)).map(|_| PARTS[random.below(PARTS.len())]).collect();
        let separator = [COMMA, Separator::Spaces, Separator::Mark(b'\t')][round % 3];
        let (mut fast, mut careful) = (separator.cells(&record), separator.cells(&record));
        let notation = [Notation::POINT, Notation::COMMA][round % 2];
        if let Some(value) = fast.plain_number(notation) {
            assert_eq!(notation.parse(careful.next().unwrap().text), Some(value), "{record:?}");
        }
        assert!(fast.map(|cell| cell.text).eq(careful.map(|cell| cell.text)), "{record:?}");
    }
}

#[test]
fn stray_quotes_and_points_that_may_group_are_refused() {
    let request = named("a.csv", &["a"]);
    assert_refused(b"a,note\n1,\"ditto\n2,x\n3,5 inch\"\n4,y\n", &request, &["line 2", "line 4", "quote"]);
    assert_refused(b"a;b\n1.250;3\n980;4\n12.000;5\n", &request, &["line 2", "decimal="]);
    for (text, wanted) in
        [("a,note\n1,\"two\nlines, of it\"\n4,y\n", [1.0, 4.0]), ("a;b\n1.250;3\n2.000;4\n", [1.25, 2.0])]
    {
        assert_eq!(
            rows_of(&read_bytes(text.as_bytes(), &request).unwrap().re),
            wanted.map(|value| vec![value])
        );
    }
}

#[test]
fn fuzz_tables() {
    let plain = || named("a.csv", &[]);
    let requests = vec![
        plain(),
        named("a.csv", &["y"]),
        Request { except: vec!["x".into()], ..plain() },
        Request { dropped: Some([1].into()), indicators: true, ..plain() },
        Request { header: Some(2), ..plain() },
        Request { header: Some(0), decimal: Some(",".into()), ..plain() },
        Request { sep: Some(" ".into()), ..plain() },
    ];
    fuzz_reader(SPELLINGS.iter().map(|&text| text.into()).collect(), requests);
}
