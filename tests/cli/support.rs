//! A scratch folder, and runs of the binary inside it.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::Value;

pub const OPTC: &str = env!("CARGO_BIN_EXE_optc");

/// Its solution is soft thresholding: x = [3 - mu, 0, mu - 2] for mu from 0.5 to 2.
pub const SHRINK: &str = "\
param b = [3, 0.5, -2]
param mu = 1
var x[3]
minimize 0.5 * sumsq(x - b) + mu * norm1(x)
report kept = nnz(x)
";

/// A first-order solver needs hours for this.
pub const ENDLESS: &str = "\
var x[20000] init -1
minimize sum(100 * (x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1:19999) + sumsq(cumsum(x) - (1:20000))
option solver = \"prox-grad\"
option max_iter = 1e12
option tol = 1e-15
";

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub struct Folder(pub PathBuf);

impl Folder {
    /// A fresh folder, with `model` as m.opt.
    pub fn with(model: impl AsRef<[u8]>) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = format!("cli-{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        let folder = Self(Path::new(env!("CARGO_TARGET_TMPDIR")).join(name));
        folder.write("m.opt", model);
        folder
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.0.join(name).parent().unwrap()).unwrap();
        fs::write(self.0.join(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.join(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    pub fn files(&self, inside: &str) -> Vec<String> {
        let entries = fs::read_dir(self.0.join(inside)).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The binary, with `arguments` split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(OPTC);
        command.args(arguments.split_whitespace()).current_dir(&self.0).env("OPTC_HISTORY", "history");
        command
    }

    pub fn run(&self, arguments: &str) -> Run {
        Run::of(self.command(arguments), "")
    }

    pub fn script(&self, lines: &str) -> Run {
        Run::of(self.command(""), lines)
    }

    /// Runs a shell script that finds the binary as `optc`, and stops at the first failure.
    #[cfg(unix)]
    pub fn shell(&self, script: &str) -> Run {
        let path =
            format!("{}:{}", Path::new(OPTC).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut command = Command::new("sh");
        command.args(["-ec", script]).current_dir(&self.0).env("PATH", path);
        Run::of(command, "")
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).ok();
    }
}

#[derive(Debug)]
pub struct Run {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Run {
    pub fn of(mut command: Command, input: &str) -> Self {
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn prints(self, phrases: &[&str]) -> Self {
        assert_holds(&self.out, phrases);
        self
    }

    /// Exit code 2, with all of `phrases` on standard error.
    #[track_caller]
    pub fn refuses(self, phrases: &[&str]) -> Self {
        assert_holds(&self.err, phrases);
        self.exits(2)
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|cause| panic!("{cause}: {self:?}"))
    }

    pub fn json_lines(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

#[track_caller]
pub fn assert_holds(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "no {phrase:?} in\n{text}");
    }
}

pub fn numbers(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().flat_map(numbers).collect(),
        Value::Object(fields) => fields.values().flat_map(numbers).collect(),
        _ => vec![value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))],
    }
}

#[track_caller]
pub fn assert_near(value: &Value, wanted: &[f64]) {
    let found = numbers(value);
    let close = found.len() == wanted.len() && found.iter().zip(wanted).all(|(a, b)| (a - b).abs() < 1e-6);
    assert!(close, "{found:?} is not {wanted:?}");
}
