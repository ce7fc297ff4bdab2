//! Joins a target of the harness to libFuzzer.

use std::cell::Cell;
use std::fs;
use std::path::Path;

pub use tessera_fuzz_harness as harness;
use tessera_fuzz_harness::Target;

/// Makes a fuzzer of the harness's target with this name.
#[macro_export]
macro_rules! target {
    ($name:ident) => {
        use $crate::harness::$name as TARGET;

        libfuzzer_sys::fuzz_target!(init: $crate::sow(&TARGET), |input: &[u8]| {
            $crate::run(&TARGET, input)
        });
        libfuzzer_sys::fuzz_mutator!(|buffer: &mut [u8], size: usize, most: usize, seed: u32| {
            $crate::mutate(&TARGET, buffer, size, most, seed)
        });
    };
}

/// Writes the seeds where `cargo fuzz run` looks for them.
pub fn sow(target: &Target) {
    let home = Path::new(env!("CARGO_MANIFEST_DIR"));
    harness::keep_keys_in(&home.join("keys"));
    let corpus = home.join("corpus").join(target.name);
    fs::create_dir_all(&corpus).expect("a folder for the corpus");
    for (number, seed) in (target.seeds)().iter().enumerate() {
        fs::write(corpus.join(format!("seed-{number}")), seed).expect("room for a seed");
    }
}

/// Checks one input.
pub fn run(target: &Target, input: &[u8]) {
    thread_local!(static ACCEPTED: Tally = const { Tally(Cell::new(0)) });
    let accepted = u64::from((target.check)(input));
    ACCEPTED.with(|Tally(count)| count.set(count.get() + accepted));
}

/// Changes the input's structure half of the time, and otherwise its bytes.
pub fn mutate(target: &Target, buffer: &mut [u8], size: usize, most: usize, seed: u32) -> usize {
    let reshaped = seed
        .is_multiple_of(2)
        .then(|| target.reshape(&buffer[..size], seed));
    match reshaped.flatten().filter(|input| input.len() <= most) {
        Some(input) => {
            buffer[..input.len()].copy_from_slice(&input);
            input.len()
        }
        None => libfuzzer_sys::fuzzer_mutate(buffer, size, most),
    }
}

/// How many inputs got past every check, printed at exit beside libFuzzer's own figures.
struct Tally(Cell<u64>);

impl Drop for Tally {
    fn drop(&mut self) {
        eprintln!("stat::accepted: {}", self.0.get());
    }
}
