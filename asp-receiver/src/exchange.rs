//! What every step of the receiver works with.

use std::ops::Deref;
use std::sync::Arc;

use tessera_browser::cookies::{Cookies, Secret};
use tessera_browser::{LocalPath, Reply, Request};
use tessera_keyring::Directory;

use crate::{Receiver, routes};

/// A receiver at work on one request, with the trust directory as that request found it.
pub(crate) struct Exchange<'a> {
    receiver: &'a Receiver,
    pub(crate) request: &'a Request,
    pub(crate) directory: Arc<Directory>,
    pub(crate) cookies: Cookies,
}

impl Receiver {
    pub(crate) fn exchange<'a>(&'a self, request: &'a Request) -> Exchange<'a> {
        let directory = self.node.directory();
        Exchange {
            receiver: self,
            request,
            cookies: Cookies::of(&directory),
            directory,
        }
    }
}

impl Exchange<'_> {
    pub(crate) fn cookie(&self, name: &str) -> Option<&str> {
        self.cookies.get(self.request, name)
    }

    pub(crate) fn secret(&self, name: &str) -> Option<Secret> {
        self.cookies.secret(self.request, name)
    }

    pub(crate) fn path(&self, route: &str) -> LocalPath {
        LocalPath::under(self.directory.url(), route)
    }

    pub(crate) fn return_address(&self, address: Option<&str>) -> LocalPath {
        routes::return_address(&self.directory, address)
    }

    pub(crate) fn redirect(&self, page: &LocalPath) -> Reply {
        Reply::redirect_within(self.directory.url(), page)
    }
}

impl Deref for Exchange<'_> {
    type Target = Receiver;

    fn deref(&self) -> &Receiver {
        self.receiver
    }
}
