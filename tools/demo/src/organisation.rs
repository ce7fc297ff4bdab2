//! One organisation in the demo: its trust directory and its store.

use std::path::Path;

use jiff::Timestamp;
use tessera_keyring::{Directory, Editor, Endpoint, Error, Init, KeySpec, Keyring};
use tessera_store::Store;

use super::ports::{Ports, port_of};
use crate::failure::Failure;

#[derive(Clone, Debug)]
pub(super) struct Organisation {
    pub(super) keyring: Keyring,
    pub(super) store: Store,
}

impl Organisation {
    /// Opens an exhibit's organisation. The smallest keys allowed keep the demo quick to start.
    pub(super) fn open(
        root: &Path,
        name: &str,
        title: &str,
        host: &str,
    ) -> Result<(Self, Ports), Failure> {
        Self::open_with(root, name, title, host, |init| {
            init.key_spec(KeySpec::Rsa2048)
        })
    }

    /// Opens `root/name`, first making its keys if it is new. `host` is a name for loopback:
    /// browsers treat `127.0.0.1` and `localhost` as different sites.
    pub(super) fn open_with(
        root: &Path,
        name: &str,
        title: &str,
        host: &str,
        adjust: impl FnOnce(Init) -> Init,
    ) -> Result<(Self, Ports), Failure> {
        let path = root.join(name);
        let ports = if path.join("tessera.toml").exists() {
            Ports::named_by(&Directory::load(&path).map_err(Failure::usage)?)?
        } else {
            let ports = Ports::choose()?;
            let url = format!("http://{host}:{}", port_of(&ports.web)?);
            let backchannel_url = format!("https://127.0.0.1:{}", port_of(&ports.backchannel)?);
            let create = || {
                adjust(Init::new(&format!("https://{name}.example"), &url)?)
                    .name(title)
                    .backchannel_url(Endpoint::parse(&backchannel_url)?)
                    .create(&path, Timestamp::now())
            };
            create().map_err(Failure::usage)?;
            ports
        };
        let keyring = Keyring::open(&path).map_err(Failure::usage)?;
        let store = Store::open(keyring.current().store_url()).map_err(Failure::usage)?;
        Ok((Self { keyring, store }, ports))
    }

    /// The base URL, with no slash at its end.
    pub(super) fn url(&self) -> String {
        self.keyring
            .current()
            .url()
            .as_str()
            .trim_end_matches('/')
            .to_owned()
    }

    pub(super) fn knows(&self, partner: &str) -> bool {
        self.keyring.current().partner(partner).is_ok()
    }

    /// Changes the trust directory, as `certtool` would, and obeys the change at once.
    pub(super) fn edit<T>(
        &self,
        change: impl FnOnce(&mut Editor) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut editor = Editor::open(self.keyring.current().path(), Timestamp::now())?;
        let outcome = change(&mut editor)?;
        editor.commit()?;
        self.keyring.reload()?;
        Ok(outcome)
    }
}
