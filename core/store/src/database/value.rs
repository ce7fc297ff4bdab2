//! What goes into a statement and what comes out.

use jiff::{SignedDuration, Timestamp};

use crate::Error;

#[derive(Clone, Copy)]
pub(crate) enum Param<'a> {
    Integer(i64),
    Text(&'a str),
    Key(&'a [u8]),
}

macro_rules! params {
    ($($value:expr),* $(,)?) => { &[$($crate::database::Param::from($value)),*] };
}
pub(crate) use params;

impl Param<'_> {
    pub(super) fn check_all(params: &[Self]) -> Result<(), Error> {
        let has_nul = |param: &Self| matches!(param, Self::Text(text) if text.contains('\0'));
        if params.iter().any(has_nul) {
            Err(Error::Nul)
        } else {
            Ok(())
        }
    }
}

impl From<i64> for Param<'_> {
    fn from(value: i64) -> Self {
        Self::Integer(value)
    }
}

impl From<Timestamp> for Param<'_> {
    fn from(value: Timestamp) -> Self {
        Self::Integer(value.as_millisecond())
    }
}

impl From<SignedDuration> for Param<'_> {
    fn from(value: SignedDuration) -> Self {
        Self::Integer(i64::try_from(value.as_millis().max(0)).unwrap_or(i64::MAX))
    }
}

impl<'a> From<&'a str> for Param<'a> {
    fn from(value: &'a str) -> Self {
        Self::Text(value)
    }
}

impl<'a> From<&'a String> for Param<'a> {
    fn from(value: &'a String) -> Self {
        Self::Text(value)
    }
}

impl<'a> From<&'a [u8; 32]> for Param<'a> {
    fn from(value: &'a [u8; 32]) -> Self {
        Self::Key(value)
    }
}

pub(super) enum Column {
    Integer(i64),
    Text(String),
}

/// One result, whose columns are taken from left to right.
pub(crate) struct Row(std::vec::IntoIter<Column>);

impl Row {
    pub(super) fn new(columns: Vec<Column>) -> Self {
        Self(columns.into_iter())
    }

    pub(crate) fn text(&mut self) -> Result<String, Error> {
        match self.0.next() {
            Some(Column::Text(text)) => Ok(text),
            _ => Err(Error::Damaged),
        }
    }

    pub(crate) fn integer(&mut self) -> Result<i64, Error> {
        match self.0.next() {
            Some(Column::Integer(integer)) => Ok(integer),
            _ => Err(Error::Damaged),
        }
    }

    pub(crate) fn time(&mut self) -> Result<Timestamp, Error> {
        let milliseconds = self.integer()?;
        let nearest = if milliseconds < 0 {
            Timestamp::MIN
        } else {
            Timestamp::MAX
        };
        Ok(Timestamp::from_millisecond(milliseconds).unwrap_or(nearest))
    }

    pub(crate) fn duration(&mut self) -> Result<SignedDuration, Error> {
        self.integer().map(SignedDuration::from_millis)
    }
}
