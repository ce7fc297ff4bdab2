//! How a key's `EncryptionMethod` is written (XML Encryption 1.1, section 5.5).

use tessera_keyring::{Digest, KeyTransport};

use crate::signature::{digest_from_uri, digest_uri, mgf_from_uri, mgf_uri, named};
use crate::{Element, Error, Quoted, Writer, ns};

const PKCS1: &str = "http://www.w3.org/2001/04/xmlenc#rsa-1_5";
/// OAEP whose mask is always generated with SHA-1.
const OAEP_10: &str = "http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p";
const OAEP_11: &str = "http://www.w3.org/2009/xmlenc11#rsa-oaep";

pub(super) fn write(xml: &mut Writer, transport: KeyTransport) -> Result<(), Error> {
    match transport {
        KeyTransport::Pkcs1v15 => xml.leaf("xenc:EncryptionMethod", &[("Algorithm", PKCS1)], ""),
        KeyTransport::Oaep { digest, mgf } => {
            let uri = if mgf == Digest::Sha1 {
                OAEP_10
            } else {
                OAEP_11
            };
            xml.open("xenc:EncryptionMethod", &[("Algorithm", uri)]);
            xml.leaf("ds:DigestMethod", &[("Algorithm", digest_uri(digest)?)], "");
            if uri == OAEP_11 {
                xml.leaf(
                    "xenc11:MGF",
                    &[("xmlns:xenc11", ns::XENC11), ("Algorithm", mgf_uri(mgf)?)],
                    "",
                );
            }
            xml.close()
        }
        other => {
            return Err(Error::new(format!(
                "XML Encryption has no name for {other:?}"
            )));
        }
    };
    Ok(())
}

pub(super) fn read(method: Element<'_>) -> Result<KeyTransport, Error> {
    let or_sha1 = |namespace, name, lookup| match method.optional_child(namespace, name)? {
        Some(child) => named(child, lookup),
        None => Ok(Digest::Sha1),
    };
    let mgf = match method.required_attribute("Algorithm")? {
        PKCS1 => return Ok(KeyTransport::Pkcs1v15),
        OAEP_10 => Digest::Sha1,
        OAEP_11 => or_sha1(ns::XENC11, "MGF", mgf_from_uri as fn(&str) -> _)?,
        other => {
            return Err(method.invalid(format!("the algorithm {} is not accepted", Quoted(other))));
        }
    };
    if let Some(label) = method.optional_child(ns::XENC, "OAEPparams")?
        && !label.base64()?.is_empty()
    {
        return Err(label.invalid("an OAEP label is not supported"));
    }
    let digest = or_sha1(ns::DSIG, "DigestMethod", digest_from_uri)?;
    Ok(KeyTransport::Oaep { digest, mgf })
}
