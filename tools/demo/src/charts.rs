//! The geometry of the planner's two charts.

use super::customers::Dollars;

pub(super) struct Savings {
    pub(super) total: Dollars,
    pub(super) slices: Vec<Slice>,
}

/// One holding's part of a bar 1000 wide.
pub(super) struct Slice {
    pub(super) name: String,
    pub(super) value: Dollars,
    pub(super) start: u64,
    pub(super) width: u64,
}

/// One year, in a chart 520 wide and 180 high.
pub(super) struct Bar {
    pub(super) age: u32,
    pub(super) value: Dollars,
    pub(super) x: u32,
    pub(super) width: u32,
    pub(super) height: u64,
}

pub(super) fn savings(holdings: Vec<(String, Dollars)>) -> Savings {
    let total: Dollars = holdings.iter().map(|(_, value)| *value).sum();
    let mut end = 0;
    let slices = holdings.into_iter().map(|(name, value)| {
        let (start, width) = (end, value.0 * 1000 / total.0.max(1));
        end += width;
        Slice {
            name,
            value,
            start,
            width: width.saturating_sub(3),
        }
    });
    Savings {
        total,
        slices: slices.collect(),
    }
}

/// Savings at each age up to retirement, at four per cent a year.
pub(super) fn growth(today: Dollars, age: u32, retire_at: u32) -> Vec<Bar> {
    let ages = age.min(retire_at)..=retire_at;
    let values = std::iter::successors(Some(today.0), |value| Some(value + value / 25));
    let years: Vec<_> = ages.zip(values).collect();
    let highest = years.last().map_or(1, |(_, value)| (*value).max(1));
    let step = 520 / (retire_at - age.min(retire_at) + 1);
    (0..)
        .zip(years)
        .map(|(index, (age, value))| Bar {
            age,
            value: Dollars(value),
            x: index * step,
            width: step.saturating_sub(4),
            height: value * 180 / highest,
        })
        .collect()
}
