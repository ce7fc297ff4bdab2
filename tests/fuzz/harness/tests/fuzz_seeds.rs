//! Keeps the fuzz targets working between fuzzing runs.

use tessera_fuzz_harness::ALL;

#[test]
fn every_seed_is_accepted_and_a_few_mutations_of_it_break_no_property() {
    for target in ALL {
        let (name, mut refused) = (target.name, 0);
        for (number, seed) in (0..).zip((target.seeds)()) {
            assert!((target.check)(&seed), "{name}: seed {number} is refused");
            let reshaped = (0..8).filter_map(|round| target.reshape(&seed, 8 * number + round));
            let halved = seed[..seed.len() / 2].to_vec();
            refused += reshaped
                .chain([halved])
                .filter(|input| !(target.check)(input))
                .count();
        }
        assert!(refused > 0, "{name} refuses nothing");
    }
}

#[test]
fn every_target_has_its_fuzzer() {
    let manifest = include_str!("../../Cargo.toml");
    assert_eq!(manifest.matches("[[bin]]").count(), ALL.len());
    for target in ALL {
        assert!(manifest.contains(&format!("\"targets/{}.rs\"", target.name)));
    }
}
