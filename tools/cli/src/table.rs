//! Columns for a terminal.

use crate::Result;
use crate::console::{self, printable};

/// Rows under a heading. The first `texts` columns are aligned left, the rest right.
pub fn lines<const N: usize>(
    heading: [&str; N],
    texts: usize,
    rows: impl IntoIterator<Item = impl AsRef<[String]>>,
) -> Vec<String> {
    let rows = rows
        .into_iter()
        .map(|row| row.as_ref().iter().map(|it| printable(it)).collect());
    let rows: Vec<Vec<_>> = [heading.map(str::to_owned).into()]
        .into_iter()
        .chain(rows)
        .collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
    });
    let pad = |(column, (cell, width)): (usize, (&String, usize))| match column < texts {
        true => format!("{cell:width$}  "),
        false => format!("{cell:>width$}  "),
    };
    let padded = rows
        .iter()
        .map(|row| String::from_iter(row.iter().zip(widths).enumerate().map(pad)));
    padded.map(|line| line.trim_end().to_owned()).collect()
}

/// Prints those [`lines`].
pub fn print<const N: usize>(
    heading: [&str; N],
    texts: usize,
    rows: impl IntoIterator<Item = impl AsRef<[String]>>,
) -> Result {
    console::print(lines(heading, texts, rows).join("\n"))
}
