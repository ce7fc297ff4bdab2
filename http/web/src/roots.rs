//! Checking a site's certificate as a browser does: by its name, and a chain to a root.

use std::sync::Arc;

use ureq::tls::{Certificate, RootCerts, TlsConfig};

/// The certificate authorities that a client trusts. The default is none.
#[derive(Debug, Default)]
#[must_use]
pub struct Roots(Vec<Certificate<'static>>);

impl Roots {
    /// Those of the operating system.
    pub fn system() -> Self {
        let system = rustls_native_certs::load_native_certs().certs;
        Self::default().and(system.iter().map(AsRef::as_ref))
    }

    /// Adds certificates in DER.
    pub fn and<'a>(mut self, roots: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let owned = |der| Certificate::from_der(der).to_owned();
        self.0.extend(roots.into_iter().map(owned));
        self
    }

    /// The provider is named outright, so that nothing depends on which one an application has installed.
    pub fn into_tls(self) -> TlsConfig {
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        TlsConfig::builder()
            .root_certs(RootCerts::new_with_certs(&self.0))
            .unversioned_rustls_crypto_provider(provider)
            .build()
    }
}
