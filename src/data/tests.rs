use std::io::Write;
use std::sync::Arc;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::*;
use crate::fuzz;
use crate::linalg::random::Random;
use crate::linalg::{Dense, Matrix};

/// The matrix in the samples that tests/data/make.py writes. Its rows, swapped, are the imaginary part.
const REAL: [[f64; 4]; 2] = [[2.5, 0.0, -1.0, 0.0], [0.0, 0.0, 7.0, 1024.5]];

/// The banner's last words, the rest of the file, and the real and imaginary parts by columns.
const MARKET: &[(&str, &str, &[f64], &[f64])] = &[
    ("coordinate real general", "% c\n\n2 2 3\n2 2 1D1\n1 2 3\n2 2 -4\n", &[0.0, 0.0, 3.0, 6.0], &[]),
    ("Coordinate Integer Symmetric", "2 2 2\r1 1 5\r2 1 3\r", &[5.0, 3.0, 3.0, 0.0], &[]),
    ("coordinate real skew-symmetric", "2 2 1\n2 1 3", &[0.0, 3.0, -3.0, 0.0], &[]),
    ("coordinate pattern general", "2 2 1\n1 2\n", &[0.0, 0.0, 1.0, 0.0], &[]),
    ("coordinate real general", "2 2 0\n", &[0.0; 4], &[]),
    ("coordinate complex hermitian", "2 2 1\n2 1 3 4\n", &[0.0, 3.0, 3.0, 0.0], &[0.0, 4.0, -4.0, 0.0]),
    ("array real general", "2 2\n1\n2\n3\n4\n", &[1.0, 2.0, 3.0, 4.0], &[]),
    ("array real general", "2 2\nInf\n2\n-inf\n4\n", &[f64::INFINITY, 2.0, f64::NEG_INFINITY, 4.0], &[]),
    ("coordinate real general", "2 2 1\n1 2 -Infinity\n", &[0.0, 0.0, f64::NEG_INFINITY, 0.0], &[]),
    ("array real symmetric", "2 2\n1\n2\n4\n", &[1.0, 2.0, 2.0, 4.0], &[]),
    ("array real skew-symmetric", "2 2\n2\n", &[0.0, 2.0, -2.0, 0.0], &[]),
    ("array complex hermitian", "2 2\n1 0\n2 5\n4 0\n", &[1.0, 2.0, 2.0, 4.0], &[0.0, 5.0, -5.0, 0.0]),
];

const LIBSVM: &[&str] = &[
    "+1 1:2.5 3:-1\n-1 3:7 4:1024.5\n",
    "# zero-based\r\n1 0:2.5 2:-1 # remark\r\n\r\n-1\tqid:3 3:1024.5  2:7 ",
];

pub fn named(path: &str, names: &[&str]) -> Request {
    Request {
        path: path.into(),
        names: names.iter().map(|&name| name.into()).collect(),
        ..Request::default()
    }
}

pub fn read_bytes(bytes: &[u8], request: &Request) -> Fallible<Array> {
    read(Cursor::new(bytes), bytes.len() as u64, request, &Budget::default()).map(|loaded| loaded.array)
}

pub fn rows_of(matrix: &Matrix) -> Vec<Vec<f64>> {
    (0..matrix.shape().rows).map(|i| (0..matrix.shape().cols).map(|j| matrix.get(i, j)).collect()).collect()
}

/// Also demands that the refusal came before any large allocation.
pub fn assert_refused(bytes: &[u8], request: &Request, words: &[&str]) {
    let (outcome, peak) = fuzz::with_peak_memory(|| read_bytes(bytes, request));
    let shown = bytes[..bytes.len().min(200)].escape_ascii();
    let fault = outcome.expect_err(&shown.to_string());
    let said = format!("{} {}", fault.message, fault.help.unwrap_or_default());
    assert!(words.iter().all(|word| said.contains(word)) && peak < 1 << 22, "{shown}: {said} ({peak} bytes)");
}

fn sample_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../data").join(name)
}

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(sample_path(name)).unwrap()
}

fn load_sample(name: &str, names: &[&str]) -> Array {
    let request = Request { path: sample_path(name), ..named("", names) };
    load(&request, &Budget::default()).unwrap_or_else(|fault| panic!("{fault:?}")).array
}

fn market(kind: &str, rest: &str) -> Vec<u8> {
    format!("%%MatrixMarket matrix {kind}\n{rest}").into()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn npy_file(header: &str, entries: &[f64]) -> Vec<u8> {
    let length = (header.len() as u16).to_le_bytes();
    let entries: Vec<u8> = entries.iter().flat_map(|entry| entry.to_le_bytes()).collect();
    [npy::MAGIC, &[1, 0], &length, header.as_bytes(), &entries].concat()
}

#[test]
fn every_binary_form_gives_the_same_matrix() {
    let mut cases: Vec<(&str, &[&str], bool, bool)> = vec![
        ("real.npy", &[], false, false),
        ("complex.npy", &[], false, true),
        ("real.csv.gz", &[], false, false),
        ("bundle.npz", &["A"], false, false),
        ("bundle.npz", &["flat"], false, false),
        ("bsr.npz", &[], true, true),
        ("book.xlsx", &["a", "b", "c", "d"], false, false),
    ];
    cases.extend(["csr.npz", "csc.npz", "coo.npz", "dia.npz"].map(|file| (file, &[][..], true, false)));
    for file in ["plain.mat", "compressed.mat"] {
        cases.extend([(file, &["A"][..], false, false), (file, &["Z"], false, true)]);
        cases.extend([(file, &["S"][..], true, false), (file, &["W"], true, true)]);
        assert_eq!(load_sample(file, &["small"]).re.stored(), [-3.0]);
        for logical in ["mask", "links"] {
            assert_eq!(
                rows_of(&load_sample(file, &[logical]).re),
                REAL.map(|row| row.map(|x| f64::from(x != 0.0)))
            );
        }
    }
    for (file, names, is_sparse, is_complex) in cases {
        let array = load_sample(file, names);
        assert_eq!(rows_of(&array.re), REAL, "{file} {names:?}");
        assert_eq!((array.re.is_sparse(), array.im.is_some()), (is_sparse, is_complex), "{file} {names:?}");
        assert!(array.im.is_none_or(|im| rows_of(&im) == [REAL[1], REAL[0]]), "{file} {names:?}");
    }
}

#[test]
fn numpy_types_and_axes_are_read() {
    let names = array_names(&sample_path("types.npz")).unwrap();
    assert_eq!(names.len(), 14);
    for name in names {
        assert_eq!(
            rows_of(&load_sample("types.npz", &[&name]).re),
            [[1.0, 0.0, 1.0], [0.0, 0.0, 1.0]],
            "{name}"
        );
    }
    assert_eq!(load_sample("bundle.npz", &["b"]), Array::real(Dense::column(REAL[1].into())));
    assert_eq!(load_sample("bundle.npz", &["t"]), Array::real(Dense::scalar(2.5)));
}

#[test]
fn a_large_array_by_rows_is_held_once() {
    let (rows, cols) = (3001, 301);
    let entries: Vec<f64> = (0..rows * cols).map(|k| k as f64).collect();
    let file =
        npy_file(&format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({rows}, {cols})}}"), &entries);
    let (array, peak) = fuzz::with_peak_memory(|| read_bytes(&file, &named("a.npy", &[])).unwrap());
    assert!(array == Array::real(Dense::new(cols, rows, entries).transposed()) && peak < file.len() * 5 / 4);
}

#[test]
fn a_big_endian_matlab_file_may_store_doubles_as_bytes() {
    let words: [u32; 14] = [14, 48, 6, 8, 6, 0, 5, 8, 2, 1, 0x1_0001, 0x7800_0000, 0x2_0002, 0x0709_0000];
    let file = [&[b' '; 124][..], b"\x01\x00MI", words.map(u32::to_be_bytes).as_flattened()].concat();
    assert_eq!(read_bytes(&file, &named("a.mat", &["x"])), Ok(Array::real(Dense::column(vec![7.0, 9.0]))));
}

#[test]
fn a_workbook_needs_its_sheet_only_when_several_fit() {
    let book = sample("book.xlsx");
    let on = |sheet, name| Request { sheet: Some(sheet), ..named("a.xlsx", &[name]) };
    assert_eq!(read_bytes(&book, &on(Sheet::Name("gaps".into()), "a")).unwrap().re.stored(), [1.125, 3.0]);
    assert_eq!(read_bytes(&book, &on(Sheet::Number(2), "a")).unwrap().re.stored(), [2.5, 0.0]);
    assert_refused(&book, &named("a.xlsx", &["a"]), &["\"Runs\", \"Gaps\"", "sheet="]);
    assert_refused(&book, &named("a.xlsx", &["z"]), &["sheet \"Gaps\": row 3, column B", "empty"]);
    assert_refused(&sample("formulas.xlsx"), &named("a.xlsx", &[]), &["row 3, column A", "no saved value"]);
    assert_refused(&book, &named("a.xlsx", &["day"]), &["row 4, column F", "date"]);
    assert_refused(&book, &on(Sheet::Number(0), "a"), &["no sheet 0"]);
}

#[test]
fn matrix_market_and_libsvm_are_read_in_all_their_kinds() {
    for &(kind, rest, real, imaginary) in MARKET {
        let array = read_bytes(&market(kind, rest), &named("a.mtx", &[])).unwrap();
        assert_eq!(array.re.is_sparse(), !kind.starts_with("array"));
        assert_eq!(array.re.dense().data, real, "{kind}");
        assert_eq!(array.im.map_or(Vec::new(), |im| im.dense().data.clone()), imaginary, "{kind}");
    }
    for (text, path) in LIBSVM.iter().zip(["a9a", "a.svm"]) {
        assert_eq!(rows_of(&read_bytes(text.as_bytes(), &named(path, &["X"])).unwrap().re), REAL);
        assert_eq!(read_bytes(text.as_bytes(), &named(path, &["y"])).unwrap().re.stored(), [1.0, -1.0]);
    }
}

#[test]
fn faulty_arrays_are_refused_with_their_cause() {
    let general = |rest| market("coordinate real general", rest);
    let huge = "{'descr': '<f8', 'fortran_order': False, 'shape': (30000, 30000)}";
    let mut huge_matlab = sample("plain.mat");
    huge_matlab[160..168].copy_from_slice([30_000u32.to_le_bytes(); 2].as_flattened());
    let cases: Vec<(Vec<u8>, &str, &[&str], &str)> = vec![
        (sample("bundle.npz"), "a.npz", &[], "name one of"),
        (sample("bundle.npz"), "a.npz", &["gap"], "array \"gap\": row 2, column 3: NaN"),
        (sample("bundle.npz"), "a.npz", &["words"], "text"),
        (sample("bundle.npz"), "a.npz", &["empty"], "empty"),
        (sample("bundle.npz"), "a.npz", &["objects"], "pickled"),
        (sample("bundle.npz"), "a.npz", &["records"], "records"),
        (sample("compressed.mat"), "a.mat", &["title"], "text"),
        (sample("compressed.mat"), "a.mat", &["settings"], "struct"),
        (sample("compressed.mat"), "a.mat", &["masks"], "did you mean \"mask\""),
        (sample("plain.mat")[..200].into(), "a.mat", &["A"], "too early"),
        (b"MATLAB 7.3 MAT-file\0\0".into(), "a.mat", &["A"], "-v7"),
        (huge_matlab, "a.mat", &["A"], "too large"),
        (sample("real.npy"), "a.npy", &["x"], "no names"),
        (npy_file(huge, &[1.0]), "a.npy", &[], "too large"),
        (gzip(&npy_file(huge, &[1.0])), "a.npy.gz", &[], "too large"),
        (market("array real general", "30000 30000\n1\n"), "a.mtx", &[], "too large"),
        (general("9 9 900000000\n1 1 1\n"), "a.mtx", &[], "too large"),
        (general("900000000 900000000 1\n1 1 1\n"), "a.mtx", &[], "too large"),
        (general("2 2 2\n1 1 1\n"), "a.mtx", &[], "only 1"),
        (general("2 2 1\n1 1 1\n2 2 1\n"), "a.mtx", &[], "holds more"),
        (general("2 2 1\n0 1 1\n"), "a.mtx", &[], "line 3: entry (0, 1)"),
        (general("2 2 1\n1 1 nan\n"), "a.mtx", &[], "line 3: \"nan\""),
        (general("2 2 1\n1 1 1 1\n"), "a.mtx", &[], "3 numbers"),
        (market("coordinate real symmetric", "2 2 2\n1 2 1\n2 1 1\n"), "a.mtx", &[], "both triangles"),
        (b"1 900000000:1\n".into(), "a.svm", &["X"], "too large"),
        (b"1 1:1\n1 2:nan\n".into(), "a.svm", &["X"], "line 2: feature 2"),
        (b"1 2:1 2:3\n".into(), "a.svm", &["X"], "twice"),
        (b"1 1:1\n".into(), "a.svm", &[], "\"X\", \"y\""),
        (gzip(&[0; 1 << 20]).repeat(1000), "a.csv.gz", &[], "not text"),
        (gzip(b"1,2\n3,4\n")[..20].into(), "a.csv.gz", &[], "too early"),
    ];
    for (bytes, path, names, cause) in cases {
        assert_refused(&bytes, &named(path, names), &[cause]);
    }
}

#[test]
fn a_decompression_bomb_is_stopped() {
    let bomb = gzip(&b"0,0\n".repeat(1 << 18)).repeat(10_000);
    let (outcome, peak) = fuzz::with_peak_memory(|| read_bytes(&bomb, &named("a.csv.gz", &[])));
    let message = outcome.unwrap_err().message;
    assert!(message.contains(source::BOMB) && peak < 1 << 29, "{message} ({peak} bytes)");
}

#[test]
fn load_names_the_file_and_heeds_the_budget() {
    let request = |name| Request { path: sample_path(name), ..Request::default() };
    let fault = load(&request("reel.npy"), &Budget::default()).unwrap_err();
    assert!(fault.message.contains("reel.npy") && fault.help.unwrap().contains("real.npy"));
    let cancelled = Budget { cancel: Some(Arc::new(true.into())), deadline: None };
    for name in ["real.npy", "real.csv.gz", "csr.npz", "book.xlsx"] {
        assert_eq!(load(&request(name), &cancelled).err(), cancelled.check().err());
    }
}

#[test]
fn random_matrices_survive_a_round_trip_through_every_writable_form() {
    let mut random = Random::new(3);
    for round in 0..60 {
        let (rows, cols) = (1 + random.below(if round % 2 == 0 { 3 } else { 200 }), 1 + random.below(9));
        let mut entry = |_, _| match random.below(4) {
            0 => random.below(3) as f64,
            1 => random.normal() * 10f64.powi(random.below(600) as i32 - 300),
            _ => random.normal(),
        };
        let [dense, other] = [(); 2].map(|()| Dense::from_fn(rows, cols, &mut entry));
        let (mut csv, mut npz) = (Vec::new(), Cursor::new(Vec::new()));
        write_csv(&mut csv, &dense).unwrap();
        let complex = Array::complex(dense.clone(), other);
        write_npz(&mut npz, &[("β".into(), Array::real(dense.clone())), ("z".into(), complex.clone())], &[])
            .unwrap();
        assert_eq!(read_bytes(npz.get_ref(), &named("a.npz", &["z"])), Ok(complex));

        let (mut entries, mut libsvm) = (format!("{rows} {cols} {}\n", rows * cols), String::new());
        for i in 0..rows {
            libsvm += "\r\n0";
            for j in (0..cols).rev() {
                entries += &format!("{} {} {:e}\n", i + 1, j + 1, dense[(i, j)]);
                libsvm += &format!(" {}:{:e}", j + 1, dense[(i, j)]);
            }
        }
        let files: [(Vec<u8>, &str, &[&str]); 6] = [
            (gzip(&csv), "a.csv.gz", &[]),
            (csv, "a.csv", &[]),
            (npz.into_inner(), "a.npz", &["β"]),
            (gzip(&market("coordinate real general", &entries)), "a.mtx.gz", &[]),
            (libsvm.encode_utf16().flat_map(u16::to_le_bytes).collect(), "a.svm", &["X"]),
            (libsvm.into(), "a.svm", &["X"]),
        ];
        for (bytes, path, names) in files {
            assert_eq!(*read_bytes(&bytes, &named(path, names)).unwrap().re.dense(), dense, "{path}");
        }
    }
}

/// Whatever a reader accepts must be a well-formed matrix without NaN.
fn check_outcome(bytes: &[u8], request: &Request) {
    let Ok(array) = read_bytes(bytes, request) else { return };
    for part in [Some(&array.re), array.im.as_ref()].into_iter().flatten() {
        assert!(part.shape() == array.shape() && part.shape().len() > 0);
        assert!(part.stored().iter().all(|value| !value.is_nan()));
        if let Matrix::Sparse(sparse) = &**part {
            assert!(sparse.indices.iter().all(|&i| (i as usize) < sparse.rows));
            assert!((0..sparse.cols).all(|j| sparse.col(j).0.is_sorted_by(|a, b| a < b)));
        }
    }
}

pub fn fuzz_reader(seeds: Vec<Vec<u8>>, requests: Vec<Request>) {
    fuzz::run(seeds, move |bytes, _, round| check_outcome(bytes, &requests[round % requests.len()]));
}

/// Mutates one member at a time and packs it again, since a checksum would stop most other mutants.
fn fuzz_archives(files: &[&str], requests: Vec<Request>) {
    let unpack = |file: &&str| {
        let mut archive = source::unzip(Cursor::new(sample(file))).unwrap();
        let member = |index| {
            let (mut member, mut bytes) = (archive.by_index(index).unwrap(), Vec::new());
            member.read_to_end(&mut bytes).unwrap();
            (member.name().unwrap().into_owned(), bytes)
        };
        (0..source::unzip(Cursor::new(sample(file))).unwrap().len()).map(member).collect::<Vec<_>>()
    };
    let archives: Vec<_> = files.iter().map(unpack).collect();
    let places: Vec<_> = (0..files.len()).flat_map(|a| (0..archives[a].len()).map(move |m| (a, m))).collect();
    let members = places.iter().map(|&(a, m)| archives[a][m].1.clone());
    let seeds = members.chain(files.iter().map(|file| sample(file))).collect();
    fuzz::run(seeds, move |mutant, seed, round| {
        let request = &requests[round % requests.len()];
        let Some(&(archive, mutated)) = places.get(seed) else { return check_outcome(mutant, request) };
        let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
        let stored =
            zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        for (index, (name, bytes)) in archives[archive].iter().enumerate() {
            writer.start_file(name, stored).unwrap();
            writer.write_all(if index == mutated { mutant } else { bytes }).unwrap();
        }
        check_outcome(writer.finish().unwrap().get_ref(), request);
    });
}

#[test]
fn fields_of_structs_load_at_any_depth() {
    for path in ["Problem.A", "problem.aux.S"] {
        assert_eq!(rows_of(&load_sample("struct.mat", &[path]).re), REAL);
    }
    for (path, words) in
        [("Problem", "\"Problem.aux\""), ("Problem.b", "no field"), ("Problem.A.x", "not a struct")]
    {
        assert_refused(&sample("struct.mat"), &named("a.mat", &[path]), &[words]);
    }
}

#[test]
fn fuzz_structs() {
    fuzz_reader(vec![sample("struct.mat")], vec![named("a.mat", &["Problem.aux.S"]), named("a.mat", &[])]);
}

#[test]
fn fuzz_npy() {
    fuzz_reader(vec![sample("real.npy"), sample("complex.npy")], vec![named("a.npy", &[])]);
}

#[test]
fn fuzz_npz() {
    let requests = vec![named("a.npz", &[]), named("a.npz", &[]), named("a.npz", &["data"])];
    fuzz_archives(&["csr.npz", "csc.npz", "coo.npz", "dia.npz", "bsr.npz"], requests);
}

#[test]
fn fuzz_xlsx() {
    fuzz_archives(&["book.xlsx"], vec![named("a.xlsx", &[]), named("a.xlsx", &["b"])]);
}

#[test]
fn fuzz_mat() {
    let requests = ["A", "Z", "S", "W", "links", "small"].map(|name| named("a.mat", &[name]));
    fuzz_reader(vec![sample("plain.mat"), sample("plain.mat"), sample("compressed.mat")], requests.into());
}

#[test]
fn fuzz_mtx() {
    fuzz_reader(MARKET.iter().map(|case| market(case.0, case.1)).collect(), vec![named("a.mtx", &[])]);
}

#[test]
fn fuzz_libsvm() {
    let seeds = LIBSVM.iter().flat_map(|&text| [text.into(), text.into(), gzip(text.as_bytes())]);
    fuzz_reader(seeds.collect(), vec![named("a.svm", &["X"]), named("a.svm", &["y"]), named("a", &["X"])]);
}

#[test]
fn the_fast_path_for_numbers_agrees_with_the_standard_library() {
    let mut random = Random::new(11);
    for _ in 0..20_000 {
        let size = random.normal() * 10f64.powi(random.below(14) as i32 - 3);
        let text = match random.below(8) {
            0 => format!("{size:e}"),
            _ => format!("{size:.*}", random.below(14)),
        };
        let line = format!("{text}{}", ["", ",", ",7", ";12345678", "é12345678"][random.below(5)]);
        let (value, length) = super::number::Notation::POINT.leading(line.as_bytes()).unwrap();
        assert_eq!((value.to_bits(), length), (text.parse::<f64>().unwrap().to_bits(), text.len()), "{line}");
    }
}

#[test]
fn a_stack_has_its_pages_side_by_side_in_either_order() {
    assert_eq!(load_sample("bundle.npz", &["cube"]).pages, Some(2));
    let entries: Vec<f64> = (0..24).map(f64::from).collect();
    let stack = Array::real(crate::linalg::Dense::new(2, 12, entries)).with_pages(Some(4));
    let mut bytes = Vec::new();
    write::write_npy(&mut bytes, &stack).unwrap();
    let request = Request { path: "a.npy".into(), ..Request::default() };
    let load = |bytes: &[u8]| read(Cursor::new(bytes), bytes.len() as u64, &request, &Budget::default());
    assert_eq!(load(&bytes).unwrap().array, stack);
    let order = bytes.windows(5).position(|word| word == b" True").unwrap();
    bytes[order..order + 5].copy_from_slice(b"False");
    // Entry [1, 2, 1] of a 2×3×4 array in C order.
    assert_eq!(load(&bytes).unwrap().array.re.get(1, 2 + 3), 21.0);
}
