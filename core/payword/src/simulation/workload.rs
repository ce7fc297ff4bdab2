//! Who asks whom, in what order.

use oorandom::Rand64;
use serde::Serialize;

use super::Experiment;

/// The chance that a client of the skewed workload stays where it is.
const STAY: f64 = 0.8;

/// How a client picks its next provider. Each request is from any client that has some left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Workload {
    /// Four times in five, the last one. Otherwise the provider of rank r with weight 1/r.
    Skewed,
    /// Any, with equal weight.
    Random,
}

impl Workload {
    /// The client and the provider of each request.
    pub(super) fn requests(self, experiment: &Experiment) -> Vec<(usize, usize)> {
        let mut random = Rand64::new(experiment.seed.into());
        let weight = |rank: u16| {
            if self == Self::Skewed {
                1.0 / f64::from(rank)
            } else {
                1.0
            }
        };
        let running_total = |total: &mut f64, rank| {
            *total += weight(rank);
            Some(*total)
        };
        let totals: Vec<f64> = (1..=experiment.providers)
            .scan(0.0, running_total)
            .collect();
        let Some((whole, bounds)) = totals.split_last().filter(|_| experiment.requests > 0) else {
            return Vec::new();
        };

        let mut active: Vec<_> = (0..experiment.clients.into())
            .map(|client| (client, experiment.requests, None))
            .collect();
        let mut requests = Vec::new();
        while !active.is_empty() {
            let turn = random.rand_range(0..active.len() as u64) as usize;
            let (client, left, last) = &mut active[turn];
            let provider = match *last {
                Some(last) if self == Self::Skewed && random.rand_float() < STAY => last,
                _ => {
                    let point = random.rand_float() * whole;
                    bounds.partition_point(|bound| *bound <= point)
                }
            };
            requests.push((*client, provider));
            (*left, *last) = (*left - 1, Some(provider));
            if *left == 0 {
                active.swap_remove(turn);
            }
        }
        requests
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn share_of_first_and_stays(workload: Workload) -> (f64, f64) {
        let requests = workload.requests(&Experiment::default());
        assert_eq!(requests.len(), 10_000);
        let (mut last, mut stays) = ([None; 200], 0);
        for &(client, provider) in &requests {
            stays += u32::from(last[client].replace(provider) == Some(provider));
        }
        let first = requests
            .iter()
            .filter(|(_, provider)| *provider == 0)
            .count();
        (first as f64 / 10_000.0, f64::from(stays) / 9_800.0)
    }

    /// The 30th harmonic number is 3.995, so the first provider's weight is a quarter.
    #[test]
    fn the_workloads_are_those_the_manual_gives() {
        let (first, stays) = share_of_first_and_stays(Workload::Skewed);
        assert!(
            (0.21..0.29).contains(&first) && (0.80..0.84).contains(&stays),
            "{first} {stays}"
        );
        let (first, stays) = share_of_first_and_stays(Workload::Random);
        assert!(
            (0.027..0.04).contains(&first) && (0.027..0.04).contains(&stays),
            "{first} {stays}"
        );
    }
}
