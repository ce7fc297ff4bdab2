//! A bounded set of connections, opened on demand.
//!
//! Unlike a pool that connects in the background, it hands a failure to connect straight to the
//! caller: with the database down, requests fail at once instead of piling up behind a timeout.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use super::PATIENCE;
use crate::Error;

pub(super) trait Source {
    type Connection;

    fn connect(&self) -> Result<Self::Connection, Error>;
    fn is_sound(connection: &Self::Connection) -> bool;
    fn location(&self) -> &str;
}

pub(super) struct Pool<S: Source> {
    state: Mutex<State<S::Connection>>,
    returned: Condvar,
    size: usize,
    pub(super) source: S,
}

struct State<C> {
    idle: Vec<C>,
    lent: usize,
}

/// A connection that goes back to its pool when dropped.
pub(super) struct Pooled<'a, S: Source> {
    pub(super) connection: Option<S::Connection>,
    place: Place<'a, S>,
}

/// One of the pool's places, given back even if its holder panics.
struct Place<'a, S: Source>(&'a Pool<S>);

impl<S: Source> Pool<S> {
    pub(super) fn new(source: S, size: usize) -> Self {
        let state = Mutex::new(State {
            idle: Vec::new(),
            lent: 0,
        });
        Self {
            state,
            returned: Condvar::new(),
            size,
            source,
        }
    }

    pub(super) fn with<T>(
        &self,
        work: impl FnOnce(&mut S::Connection) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut pooled = self.take()?;
        pooled.connection.as_mut().map_or(Err(Error::Damaged), work)
    }

    pub(super) fn take(&self) -> Result<Pooled<'_, S>, Error> {
        let (place, idle) = self.take_place()?;
        let connection = Some(idle.map_or_else(|| self.source.connect(), Ok)?);
        Ok(Pooled { connection, place })
    }

    fn take_place(&self) -> Result<(Place<'_, S>, Option<S::Connection>), Error> {
        let (mut state, wait) = self
            .returned
            .wait_timeout_while(self.state(), PATIENCE, |state| state.lent >= self.size)
            .unwrap_or_else(PoisonError::into_inner);
        if wait.timed_out() {
            let detail = format!("all {} connections stayed busy for {PATIENCE:?}", self.size);
            return Err(Error::unavailable(self.source.location(), detail));
        }
        state.lent += 1;
        let idle = std::iter::from_fn(|| state.idle.pop()).find(S::is_sound);
        Ok((Place(self), idle))
    }

    fn state(&self) -> MutexGuard<'_, State<S::Connection>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<S: Source> Drop for Pooled<'_, S> {
    fn drop(&mut self) {
        let idle = &mut self.place.0.state().idle;
        match self.connection.take().filter(S::is_sound) {
            Some(connection) => idle.push(connection),
            // Whatever broke this connection has probably broken the idle ones too, and each
            // would cost another caller a timeout to find out.
            None => idle.clear(),
        }
    }
}

impl<S: Source> Drop for Place<'_, S> {
    fn drop(&mut self) {
        self.0.state().lent -= 1;
        self.0.returned.notify_one();
    }
}
