//! Records and counts on their way into and out of rows.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::database::Row;

pub(super) fn json(record: &impl Serialize) -> Result<String, Error> {
    serde_json::to_string(record).map_err(|_| Error::Damaged)
}

/// The first column of each row, as a record.
pub(super) fn records<T: DeserializeOwned>(rows: Vec<Row>) -> Result<Vec<T>, Error> {
    rows.into_iter()
        .map(|mut row| serde_json::from_str(&row.text()?).map_err(|_| Error::Damaged))
        .collect()
}

/// The one integer that a query gives.
pub(super) fn only<T: TryFrom<i64>>(mut rows: Vec<Row>) -> Result<T, Error> {
    T::try_from(rows.pop().ok_or(Error::Damaged)?.integer()?).map_err(|_| Error::Damaged)
}

/// A count or an amount as a column holds it. One that does not fit is an error, never rounded.
pub(super) fn signed(number: impl TryInto<i64>) -> Result<i64, Error> {
    number.try_into().map_err(|_| Error::Damaged)
}
