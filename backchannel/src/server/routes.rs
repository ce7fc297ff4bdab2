//! The operations that a server has: those of its code, and those of its configuration.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError};

use tessera_keyring::Directory;
use tessera_keyring::settings::{OperationKind, OperationUser};

use super::{Request, upstream};
use crate::operation::wrong;
use crate::{Fault, Operation, Reply, SetupError};

/// Its second argument is the user, the subject or nothing, as the route's `user` says.
type Handler = Box<dyn Fn(&Request<'_>, &str) -> Result<Reply, Fault> + Send + Sync>;
type Table = HashMap<String, Arc<Route>>;

pub(super) struct Route {
    pub(super) operation: Operation,
    pub(super) user: OperationUser,
    handler: Handler,
}

pub(super) struct Routes {
    coded: Table,
    current: Mutex<(u64, Table)>,
}

impl Route {
    pub(super) fn new(
        operation: Operation,
        user: OperationUser,
        handler: impl Fn(&Request<'_>, &str) -> Result<Reply, Fault> + Send + Sync + 'static,
    ) -> Self {
        Self {
            operation,
            user,
            handler: Box::new(handler),
        }
    }

    pub(super) fn is_push(&self) -> bool {
        self.operation.kind == OperationKind::Push
    }

    /// Whether its reply is cut down to released fields.
    pub(super) fn has_fields(&self) -> bool {
        !self.is_push() && !self.operation.whole_reply
    }

    pub(super) fn run(&self, request: &Request<'_>, user: &str) -> Result<Reply, Fault> {
        contain("the handler", || (self.handler)(request, user))?
    }
}

/// Turns a panic in the application's code into a fault.
pub(super) fn contain<T>(what: &str, code: impl FnOnce() -> T) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(code))
        .map_err(|_| Fault::internal(format_args!("{what} panicked")))
}

impl Routes {
    pub(super) fn new(routes: Vec<Route>, directory: &Directory) -> Result<Self, SetupError> {
        let mut coded = Table::new();
        routes
            .into_iter()
            .try_for_each(|route| add(&mut coded, route))?;
        let current = Mutex::new((directory.generation(), with_configured(&coded, directory)?));
        Ok(Self { coded, current })
    }

    /// Follows changes to the configuration, and keeps the last good table after a broken one.
    pub(super) fn find(&self, name: &str, directory: &Directory) -> Option<Arc<Route>> {
        let mut current = self.current.lock().unwrap_or_else(PoisonError::into_inner);
        let (generation, table) = &mut *current;
        if *generation < directory.generation() {
            *generation = directory.generation();
            match with_configured(&self.coded, directory) {
                Ok(changed) => *table = changed,
                Err(error) => {
                    tracing::error!(%error, "[backchannel.operations] is broken; keeping the last good state")
                }
            }
        }
        table.get(name).cloned()
    }
}

/// Refuses `[backchannel.operations]` if a server would.
pub fn check_operations(directory: &Directory) -> Result<(), SetupError> {
    with_configured(&Table::new(), directory).map(drop)
}

fn with_configured(coded: &Table, directory: &Directory) -> Result<Table, SetupError> {
    let mut table = coded.clone();
    for (name, settings) in &directory.backchannel().operations {
        add(&mut table, upstream::route(name, settings, directory)?)?;
    }
    Ok(table)
}

fn add(table: &mut Table, route: Route) -> Result<(), SetupError> {
    let name = route.operation.name.clone();
    if route.operation.whole_reply && route.user == OperationUser::HandOff {
        return Err(wrong(
            &name,
            "a reply about one of our users cannot be exempt from the release list",
        ));
    }
    match table.insert(name.clone(), Arc::new(route)) {
        Some(_) => Err(wrong(&name, "it is defined twice")),
        None => Ok(()),
    }
}
