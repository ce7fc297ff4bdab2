//! Columns for a terminal.

use crate::console::{self, printable};
use crate::failure::Failure;

/// Prints rows under a heading. The first `texts` columns are aligned left, the rest right.
pub(crate) fn print(
    heading: &[&str],
    texts: usize,
    rows: impl IntoIterator<Item = Vec<String>>,
) -> Result<(), Failure> {
    let heading = heading.iter().map(|name| (*name).to_owned()).collect();
    let rows = rows
        .into_iter()
        .map(|row| row.iter().map(|cell| printable(cell)).collect());
    let rows: Vec<Vec<String>> = std::iter::once(heading).chain(rows).collect();
    let width = |column| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell: &String| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<_> = (0..rows[0].len()).map(width).collect();
    for row in &rows {
        let pad = |(column, (cell, &width)): (usize, (&String, &usize))| {
            if column < texts {
                format!("{cell:width$}")
            } else {
                format!("{cell:>width$}")
            }
        };
        console::print(
            row.iter()
                .zip(&widths)
                .enumerate()
                .map(pad)
                .collect::<Vec<_>>()
                .join("  ")
                .trim_end(),
        )?;
    }
    Ok(())
}
