//! Records and counts on their way into and out of rows.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::database::Row;
use crate::sealing::Sealer;

pub(super) fn json(record: &impl Serialize) -> Result<String, Error> {
    serde_json::to_string(record).map_err(|_| Error::Damaged)
}

/// The first column of each row, as a record.
pub(super) fn records<T: DeserializeOwned>(rows: Vec<Row>) -> Result<Vec<T>, Error> {
    rows.into_iter()
        .map(|mut row| parse(&row.text()?))
        .collect()
}

/// The record in each row of an `id` and a `record` that is sealed under it.
pub(super) fn sealed_records<T: DeserializeOwned>(
    sealer: &Sealer,
    rows: Vec<Row>,
) -> Result<Vec<T>, Error> {
    rows.into_iter()
        .map(|mut row| {
            parse(
                &sealer
                    .open(&row.key()?, &row.text()?)
                    .ok_or(Error::Damaged)?,
            )
        })
        .collect()
}

pub(super) fn parse<T: DeserializeOwned>(json: &str) -> Result<T, Error> {
    serde_json::from_str(json).map_err(|_| Error::Damaged)
}

/// The one integer that a query gives.
pub(super) fn only<T: TryFrom<i64>>(mut rows: Vec<Row>) -> Result<T, Error> {
    T::try_from(rows.pop().ok_or(Error::Damaged)?.integer()?).map_err(|_| Error::Damaged)
}

/// A count or an amount as a column holds it. One that does not fit is an error, never rounded.
pub(super) fn signed(number: impl TryInto<i64>) -> Result<i64, Error> {
    number.try_into().map_err(|_| Error::Damaged)
}
