//! The binary behind a pseudo-terminal, and under signals.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use nix::pty::{Winsize, openpty};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::{ENDLESS, Folder, SHRINK};

/// Only a test that is failing waits this long.
const PATIENCE: Duration = Duration::from_secs(60);
/// rustyline turns on bracketed paste once it is ready for keys.
const READY: &str = "\x1b[?2004h";

/// A child that does not outlive a failing test.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

struct Terminal {
    child: Running,
    keys: File,
    screen: Receiver<Vec<u8>>,
    unread: Vec<u8>,
}

impl Terminal {
    fn open(folder: &Folder, arguments: &str, color: bool) -> Self {
        let pty = openpty(&Winsize { ws_row: 40, ws_col: 120, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
        let mut command = folder.command(arguments);
        command.env("TERM", "xterm").env("NO_COLOR", if color { "" } else { "1" });
        command
            .stdin(pty.slave.try_clone().unwrap())
            .stdout(pty.slave.try_clone().unwrap())
            .stderr(pty.slave);
        // Ctrl-C becomes a signal only on a process's controlling terminal.
        let take_terminal = || {
            nix::unistd::setsid()?;
            // SAFETY: descriptor 0 is the terminal, and this request takes an integer.
            nix::errno::Errno::result(unsafe { nix::libc::ioctl(0, nix::libc::TIOCSCTTY as _, 0) })?;
            Ok(())
        };
        // SAFETY: the closure makes only system calls that are safe between fork and exec.
        let child =
            unsafe { std::os::unix::process::CommandExt::pre_exec(&mut command, take_terminal) }.spawn();
        let keys = File::from(pty.master);
        let (mut reader, (sender, screen)) = (keys.try_clone().unwrap(), mpsc::channel());
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = reader.read(&mut buffer) {
                sender.send(buffer[..count].to_vec()).ok();
            }
        });
        Self { child: Running(child.unwrap()), keys, screen, unread: Vec::new() }
    }

    fn press(&mut self, keys: &str) -> &mut Self {
        self.keys.write_all(keys.as_bytes()).unwrap();
        self
    }

    fn at_prompt(&mut self, keys: &str) -> &mut Self {
        self.expect(READY);
        self.press(keys)
    }

    /// Waits for `text`, and returns what came before it.
    #[track_caller]
    fn expect(&mut self, text: &str) -> String {
        loop {
            if let Some(at) = self.unread.windows(text.len()).position(|window| window == text.as_bytes()) {
                let seen: Vec<u8> = self.unread.drain(..at + text.len()).collect();
                return String::from_utf8_lossy(&seen[..at]).into_owned();
            }
            match self.screen.recv_timeout(PATIENCE) {
                Ok(bytes) => self.unread.extend(bytes),
                Err(_) => panic!("no {text:?} in {:?}", String::from_utf8_lossy(&self.unread)),
            }
        }
    }

    fn exit_code(&mut self) -> Option<i32> {
        self.child.0.wait().unwrap().code()
    }
}

#[test]
fn lines_are_edited_continued_and_remembered() {
    let folder = Folder::with("");
    let mut terminal = Terminal::open(&folder, "", false);
    terminal.at_prompt("11 * 1x\x7f1\x01\x1b[C0\r").expect("\n1111\r\n");
    terminal.at_prompt("never finished\x03").at_prompt("unknown\r").expect("input:");
    terminal.at_prompt("sum([100,\r20, 3])\r").expect("\n123\r\n");
    assert_eq!(terminal.at_prompt("\x04").exit_code(), Some(0));

    let mut terminal = Terminal::open(&folder, "repl", false);
    terminal.at_prompt("\x1b[A\r").expect("\n123\r\n");
    assert_eq!(terminal.at_prompt(":quit\r").exit_code(), Some(0));
}

#[test]
fn tab_completes_commands_paths_names_functions_and_flags() {
    let folder = Folder::with(SHRINK);
    folder.write("measured.csv", "v\n40\n2\n");
    let mut terminal = Terminal::open(&folder, "", false);
    terminal.at_prompt(":lo\t m.o\t\r");
    terminal.at_prompt("param wavelength = [1, 1]' * load(\"meas\t\")\r");
    terminal.at_prompt("logsume\t(wavel\t)\r").expect("\n42\r\n");
    terminal.at_prompt(":solve --solv\t prox-g\t\r").expect("prox-grad, ");
}

#[test]
fn colours_follow_no_color() {
    let folder = Folder::with(SHRINK);
    for color in [true, false] {
        let mut terminal = Terminal::open(&folder, "repl m.opt", color);
        let typed = terminal.at_prompt("param k = nowhere\r").expect("input:");
        let solved = terminal.at_prompt(":solve\r").expect("kept");
        assert_eq!(
            [typed.contains("\x1b[35mparam"), typed.contains("\x1b[31m"), solved.contains("\x1b[32m")],
            [color; 3]
        );
    }
}

#[test]
fn ctrl_c_stops_a_solve_every_time_and_keeps_its_point() {
    let folder = Folder::with(ENDLESS);
    let mut terminal = Terminal::open(&folder, "repl m.opt", false);
    for _ in 0..2 {
        terminal.at_prompt(":solve\r").expect("  residual ");
        terminal.press("\x03").expect("interrupted");
    }
    terminal.at_prompt("nnz(x + 1)\r").expect("\n20000\r\n");
    assert_eq!(terminal.at_prompt(":quit\r").exit_code(), Some(0));
}

#[test]
fn a_long_solve_shows_a_live_line_until_ctrl_c() {
    let folder = Folder::with(ENDLESS);
    let mut terminal = Terminal::open(&folder, "solve m.opt", false);
    terminal.expect("  objective ");
    terminal.press("\x03").expect("\r\x1b[Kstatus     interrupted");
    assert_eq!(terminal.exit_code(), Some(130));
}

#[test]
fn a_signal_still_writes_the_result() {
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let folder = Folder::with(ENDLESS);
        let mut command = folder.command("solve m.opt --verbose --out r.json");
        let mut child = Running(command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap());
        let mut iterations = BufReader::new(child.0.stderr.take().unwrap()).lines();
        iterations.nth(3).unwrap().unwrap();
        kill(Pid::from_raw(child.0.id() as i32), signal).unwrap();
        drop(iterations);
        assert_eq!(child.0.wait().unwrap().code(), Some(130));
        assert!(folder.read("r.json").contains("\"status\":\"interrupted\""));
    }
}
