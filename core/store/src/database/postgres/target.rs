//! Reads a `postgres://` URL: where the server is, and how it is authenticated.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use rustls::ClientConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tessera_tls::Roots;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::Error;

const DEFAULT_POOL_SIZE: usize = 16;

pub(crate) struct Target {
    pub(super) config: Config,
    pub(super) tls: MakeRustlsConnect,
    pub(super) pool_size: usize,
    pub(super) location: Arc<str>,
}

/// The URL parameters that are ours to handle; the client library takes the rest.
#[derive(Default)]
struct Options {
    sslmode: Option<String>,
    sslrootcert: Option<String>,
    sslcert: Option<String>,
    sslkey: Option<String>,
    pool_size: Option<String>,
}

impl Target {
    pub(crate) fn parse(url: &str) -> Result<Self, Error> {
        let (mut config, options) = split(url)?;
        if config.get_password().is_none()
            && let Ok(password) = std::env::var("PGPASSWORD")
        {
            config.password(password);
        }
        if config.get_application_name().is_none() {
            config.application_name("tessera");
        }
        config.keepalives_idle(Duration::from_secs(60));

        let encrypted = options.wants_tls(&config)?;
        config.ssl_mode(if encrypted {
            SslMode::Require
        } else {
            SslMode::Disable
        });
        let roots = if encrypted {
            options.roots()?
        } else {
            Roots::default()
        };
        let pool_size = match options.pool_size.as_deref().map(str::parse) {
            None => DEFAULT_POOL_SIZE,
            Some(Ok(size @ 1..=1000)) => size,
            Some(_) => return Err(Error::url("`pool_size` must be a number from 1 to 1000")),
        };
        let tls = MakeRustlsConnect::new(options.tls(roots)?);
        Ok(Self {
            location: location(&config).into(),
            config,
            tls,
            pool_size,
        })
    }
}

/// No error quotes the URL: in one that does not parse, any part may be the password.
fn split(url: &str) -> Result<(Config, Options), Error> {
    let malformed = || {
        Error::url(
            "expected postgres://USER:PASSWORD@HOST:PORT/DATABASE?NAME=VALUE with known parameter \
             names, and with any of @ / ? # % & inside a part percent-encoded",
        )
    };
    let (base, query) = url.split_once('?').unwrap_or((url, ""));
    if query.contains('@') || base.matches('@').count() > 1 {
        return Err(malformed());
    }
    let mut options = Options::default();
    let mut others = Vec::new();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').ok_or_else(malformed)?;
        let option = match name {
            "sslmode" => &mut options.sslmode,
            "sslrootcert" => &mut options.sslrootcert,
            "sslcert" => &mut options.sslcert,
            "sslkey" => &mut options.sslkey,
            "pool_size" => &mut options.pool_size,
            _ => {
                others.push(pair);
                continue;
            }
        };
        *option = Some(
            percent_decode_str(value)
                .decode_utf8()
                .map_err(|_| malformed())?
                .into(),
        );
    }
    let config = format!("{base}?{}", others.join("&"))
        .parse()
        .map_err(|_| malformed())?;
    Ok((config, options))
}

impl Options {
    fn wants_tls(&self, config: &Config) -> Result<bool, Error> {
        match self.sslmode.as_deref() {
            Some("disable") => Ok(false),
            Some("require" | "verify-ca" | "verify-full") => Ok(true),
            Some(_) => Err(Error::url(
                "`sslmode` must be `verify-full` or `disable`; a mode that falls back to plain \
                 text is not offered",
            )),
            None => Ok(self.sslrootcert.is_some() || self.sslcert.is_some() || !is_local(config)),
        }
    }

    fn roots(&self) -> Result<Roots, Error> {
        let roots = match self.sslrootcert.as_deref() {
            None | Some("system") => Roots::system(),
            Some(path) => Roots::default().and(certificates("sslrootcert", path)?),
        };
        if roots.is_empty() {
            return Err(Error::url(
                "no CA to verify the server; name its PEM file in `sslrootcert`",
            ));
        }
        Ok(roots)
    }

    fn tls(&self, roots: Roots) -> Result<ClientConfig, Error> {
        let builder = roots.client().map_err(Error::system)?;
        match (&self.sslcert, &self.sslkey) {
            (None, None) => Ok(builder.with_no_client_auth()),
            (Some(chain), Some(key)) => {
                let key = PrivateKeyDer::from_pem_file(key)
                    .map_err(|error| Error::url(format_args!("`sslkey` {key}: {error}")))?;
                builder
                    .with_client_auth_cert(certificates("sslcert", chain)?, key)
                    .map_err(Error::url)
            }
            _ => Err(Error::url("`sslcert` and `sslkey` go together")),
        }
    }
}

fn certificates(option: &str, path: &str) -> Result<Vec<CertificateDer<'static>>, Error> {
    CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .map_err(|error| Error::url(format_args!("`{option}` {path}: {error}")))
}

fn is_local(config: &Config) -> bool {
    let is_local = |host: &Host| match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
        }
        #[cfg(unix)]
        Host::Unix(_) => true,
    };
    config.get_hosts().iter().all(is_local)
        && config.get_hostaddrs().iter().all(IpAddr::is_loopback)
}

fn location(config: &Config) -> String {
    let ports = config.get_ports().iter().cycle();
    let hosts = config
        .get_hosts()
        .iter()
        .zip(ports.chain([5432].iter().cycle()));
    let hosts: Vec<_> = hosts
        .map(|(host, port)| match host {
            Host::Tcp(name) if name.contains(':') => format!("[{name}]:{port}"),
            Host::Tcp(name) => format!("{name}:{port}"),
            #[cfg(unix)]
            Host::Unix(path) => format!("{}:{port}", path.display()),
        })
        .collect();
    let user = config
        .get_user()
        .map(|user| format!("{user}@"))
        .unwrap_or_default();
    format!(
        "postgres://{user}{}/{}",
        hosts.join(","),
        config.get_dbname().unwrap_or_default()
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wants_tls(url: &str) -> Result<bool, Error> {
        let (config, options) = split(url)?;
        options.wants_tls(&config)
    }

    #[test]
    fn only_a_local_server_or_a_named_choice_goes_without_tls() {
        for (url, expected) in [
            ("postgres://db.example/t", true),
            ("postgres://localhost,db.example/t", true),
            ("postgres://localhost/t?hostaddr=192.0.2.1", true),
            ("postgres://localhost/t?sslmode=require", true),
            ("postgres://localhost/t?sslrootcert=ca.pem", true),
            ("postgres://db.example/t?sslmode=disable", false),
            ("postgres://127.0.0.1/t", false),
            ("postgres://[::1]:5433/t", false),
        ] {
            assert_eq!(wants_tls(url).unwrap(), expected, "{url}");
        }
        assert!(wants_tls("postgres://db.example/t?sslmode=prefer").is_err());
    }

    #[test]
    fn no_way_of_writing_a_password_shows_it() {
        for url in [
            "postgres://app:hunter2@localhost/t",
            "postgres://app@localhost/t?password=hunter2",
            "postgres://app:x@hunter2@localhost/t",
            "postgres://app:x/hunter2@localhost/t",
            "postgres://app:x?hunter2=1@localhost/t",
            "postgres://app:x#hunter2@localhost/t",
            "postgres://app:hunter2/t",
            "postgres://app@localhost/t?password=x&hunter2=1",
            "postgres:app:hunter2@localhost/t",
        ] {
            let shown =
                Target::parse(url).map_or_else(|e| e.to_string(), |it| it.location.to_string());
            assert!(!shown.contains("hunter2"), "{shown}");
        }
    }
}
