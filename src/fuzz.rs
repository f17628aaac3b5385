//! Seeded mutation tests. `OPTC_FUZZ_SECONDS` turns the fixed count of rounds into a campaign, and `OPTC_TRIALS`
//! multiplies the cases of the other seeded tests.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread::{Builder, JoinHandle};
use std::time::{Duration, Instant};

use crate::api::workers::STACK_BYTES;
use crate::linalg::random::Random;

const DEFAULT_ROUNDS: usize = 1500;
/// An input of a few kilobytes takes milliseconds, so this is a hang even on a busy machine.
const HANG: Duration = Duration::from_secs(20);
/// Above the column starts of the widest sparse matrix that a small file may declare.
const RUNAWAY_BYTES: usize = 400 << 20;
const LONGEST_INPUT: usize = 1 << 15;

/// Text that tends to sit on a boundary of one form or another, between `¦`s.
const FRAGMENTS: &str = "\n¦\r¦\r\n¦\t¦ ¦,¦;¦:¦\"¦'¦#¦%¦.¦-¦e¦D¦(¦)¦[¦]¦=¦0¦1¦-1¦1e999¦nan¦\
    4294967296¦999999999¦18446744073709551615¦1.000,5¦\u{a0}¦\u{feff}¦λ¦−¦“¦′¦ for ¦ in ¦\nsubject to\n¦\nvar ";
const WORDS: [u32; 8] = [0, 1, 8, 0xff, 0x1_0001, 0x1000_0000, 0x7fff_ffff, u32::MAX];

pub fn trials(count: usize) -> usize {
    count * std::env::var("OPTC_TRIALS").map_or(1, |factor| factor.parse().expect("OPTC_TRIALS is a count"))
}

thread_local! {
    /// The bytes that this thread holds, and the most it has held.
    static HELD: Cell<(isize, isize)> = const { Cell::new((0, 0)) };
}

struct Metered;

#[global_allocator]
static ALLOCATOR: Metered = Metered;

fn meter(change: isize) {
    let (now, peak) = HELD.get();
    let now = now.saturating_add(change);
    HELD.set((now, peak.max(now)));
}

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Metered {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        meter(layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        meter(layout.size() as isize);
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        meter(size as isize - layout.size() as isize);
        unsafe { System.realloc(pointer, layout, size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        meter(-(layout.size() as isize));
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// The result of `work`, and the most bytes that it held at once on this thread.
pub fn with_peak_memory<T>(work: impl FnOnce() -> T) -> (T, usize) {
    HELD.set((0, 0));
    let result = work();
    (result, HELD.get().1 as usize)
}

fn mutate(bytes: &mut Vec<u8>, seeds: &[(usize, Vec<u8>)], random: &mut Random) {
    let at = random.below(bytes.len() + 1);
    let end = bytes.len().min(at + 1 + random.below(12));
    let pick = |items: &[u8], random: &mut Random| {
        items[random.below(items.len() + 1)..].iter().copied().take(1 + random.below(40)).collect()
    };
    let fragments: Vec<&str> = FRAGMENTS.split('¦').collect();
    let fragment = fragments[random.below(fragments.len())].into();
    let (replaced, replacement): (_, Vec<u8>) = match random.below(9) {
        0 => (at..end, Vec::new()),
        1 => (at..end.min(at + 1), vec![random.below(256) as u8]),
        2 => (at..end.min(at + 1), vec![b'0' + random.below(10) as u8]),
        3 => (at..at, fragment),
        4 => (at..end, fragment),
        5 => (at..at, bytes[at..end].repeat(1 << random.below(10))),
        6 => (at..end, pick(&seeds[random.below(seeds.len())].1, random)),
        7 if random.below(4) == 0 => (at..bytes.len(), Vec::new()),
        _ => (
            at / 4 * 4..bytes.len().min(at / 4 * 4 + 4),
            WORDS[random.below(WORDS.len())].to_le_bytes().into(),
        ),
    };
    bytes.splice(replaced, replacement);
    bytes.truncate(LONGEST_INPUT);
}

/// Runs `work` with the stack that the library gives a model's work.
pub fn on_large_stack<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    Builder::new().stack_size(STACK_BYTES).spawn(work).unwrap()
}

/// Feeds `target` mutants of the seeds, each with its seed's position and the number of the round.
/// Fails, showing the input, on a panic, a hang or a runaway allocation.
pub fn run(seeds: Vec<Vec<u8>>, target: impl Fn(&[u8], usize, usize) + Send + 'static) {
    let seconds = std::env::var("OPTC_FUZZ_SECONDS").ok().map(|text| text.parse::<u64>().unwrap());
    let deadline = seconds.map(|seconds| Instant::now() + Duration::from_secs(seconds));
    let seeds: Vec<_> = seeds.into_iter().enumerate().collect();
    let (announce, announced) = channel();
    let worker = on_large_stack(move || {
        let mut random = Random::new(seconds.unwrap_or(0));
        let goes_on = |round: &usize| deadline.map_or(*round < DEFAULT_ROUNDS, |end| Instant::now() < end);
        for round in (0..).take_while(goes_on) {
            let (seed, mut input) = seeds[random.below(seeds.len())].clone();
            (0..=random.below(4)).for_each(|_| mutate(&mut input, &seeds, &mut random));
            announce.send((round, seed, input.clone())).ok()?;
            match with_peak_memory(|| catch_unwind(AssertUnwindSafe(|| target(&input, seed, round)))) {
                (Err(_), _) => return Some("a panic"),
                (_, RUNAWAY_BYTES..) => return Some("a runaway allocation"),
                _ => {}
            }
        }
        None
    });
    let mut latest = (0, 0, Vec::new());
    let finding = loop {
        match announced.recv_timeout(HANG) {
            Ok(next) => latest = next,
            Err(RecvTimeoutError::Timeout) => break Some("a hang"),
            Err(RecvTimeoutError::Disconnected) => break worker.join().unwrap(),
        }
    };
    let (round, seed, input) = latest;
    if let Some(finding) = finding {
        panic!("{finding} in round {round}, from seed {seed}, on b\"{}\"", input.escape_ascii());
    }
    println!("{} rounds", round + 1);
}
