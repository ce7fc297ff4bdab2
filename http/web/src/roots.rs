//! Checking a site's certificate as a browser does: by its name, and a chain to a root.

/// The certificate authorities that a client trusts. The default is none.
#[derive(Debug, Default)]
#[must_use]
pub struct Roots(tessera_tls::Roots);

impl Roots {
    /// Those of the operating system.
    pub fn system() -> Self {
        Self(tessera_tls::Roots::system())
    }

    /// Adds certificates in DER.
    pub fn and<'a>(self, roots: impl IntoIterator<Item = &'a [u8]>) -> Self {
        Self(self.0.and(roots))
    }

    /// As ureq takes them.
    pub fn into_tls(self) -> ureq::tls::TlsConfig {
        crate::client::trusting(&self.0)
    }
}
