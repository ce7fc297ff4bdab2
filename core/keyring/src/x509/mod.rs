//! Certificates and certificate requests.
//!
//! They are read with `x509-parser`, which tolerates what real partners' tools write, and written
//! with `x509-cert`, which is strict.

mod certificate;
mod chain;
mod name;
mod request;
mod signed;
mod template;

pub use certificate::Certificate;
pub(crate) use chain::issuers_of;
pub use chain::leaves;
pub use request::CertificateRequest;
pub use template::CertificateTemplate;
