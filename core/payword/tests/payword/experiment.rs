//! The claims that the manual makes of the experiment.

use tessera_payword::simulation::{Experiment, FREQUENCIES, Strategy, Workload};

#[test]
fn best_needs_fewer_connections_than_score_and_is_more_exposed() {
    for workload in [Workload::Skewed, Workload::Random] {
        for frequency in FREQUENCIES {
            let [score, best] = [Strategy::Score, Strategy::Best]
                .map(|strategy| Experiment::default().run(workload, strategy, frequency));
            assert!(
                best.connections < score.connections && best.exposure > score.exposure,
                "{best:?} {score:?}"
            );
            for row in [score, best] {
                assert_eq!(
                    (row.ways.iter().sum::<u64>(), row.charged),
                    (10_000, 10_000)
                );
            }
        }
    }
}

#[test]
fn the_seed_decides_the_result() {
    let run = |seed| {
        Experiment {
            clients: 20,
            seed,
            ..Experiment::default()
        }
        .run(Workload::Skewed, Strategy::Score, 0.1)
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn one_provider_and_no_visits_asks_once_for_each_client() {
    let row = Experiment {
        providers: 1,
        ..Experiment::default()
    }
    .run(Workload::Random, Strategy::Uniform, 0.0);
    assert_eq!(
        (row.ways, row.connections, row.exposure),
        ([9_800, 200, 0], 1.02, 0.0)
    );
}
