//! How a key's `EncryptionMethod` is written (XML Encryption 1.1, section 5.5).

use tessera_keyring::{Digest, KeyTransport};

use crate::signature::{digest_from_uri, named};
use crate::{Element, Error, Writer, ns};

pub(super) fn write(xml: &mut Writer, transport: KeyTransport) {
    xml.open("xenc:EncryptionMethod", &[("Algorithm", transport.uri())]);
    if let KeyTransport::Oaep { digest, mgf } = transport {
        xml.leaf("ds:DigestMethod", &[("Algorithm", digest.uri())], "");
        if mgf != Digest::Sha1 {
            let attributes = [("xmlns:xenc11", ns::XENC11), ("Algorithm", mgf.mgf_uri())];
            xml.leaf("xenc11:MGF", &attributes, "");
        }
    }
    xml.close();
}

pub(super) fn read(method: Element<'_>) -> Result<KeyTransport, Error> {
    let or_sha1 = |namespace, name, lookup: fn(&str) -> Option<Digest>| match method
        .optional_child(namespace, name)?
    {
        Some(child) => named(child, lookup),
        None => Ok(Digest::Sha1),
    };
    let mgf = match named(method, family_from_uri)? {
        KeyTransport::OAEP => Digest::Sha1,
        KeyTransport::Oaep { .. } => or_sha1(ns::XENC11, "MGF", mgf_from_uri)?,
        without_parameters => return Ok(without_parameters),
    };
    if let Some(label) = method.optional_child(ns::XENC, "OAEPparams")?
        && !label.base64()?.is_empty()
    {
        return Err(label.invalid("an OAEP label is not supported"));
    }
    let digest = or_sha1(ns::DSIG, "DigestMethod", digest_from_uri)?;
    Ok(KeyTransport::Oaep { digest, mgf })
}

/// One transport for each identifier. The older one for OAEP fixes the mask to SHA-1.
fn family_from_uri(uri: &str) -> Option<KeyTransport> {
    let families = [
        KeyTransport::OAEP,
        KeyTransport::OAEP_SHA256,
        KeyTransport::Pkcs1v15,
    ];
    families.into_iter().find(|it| it.uri() == uri)
}

fn mgf_from_uri(uri: &str) -> Option<Digest> {
    Digest::ALL.into_iter().find(|it| it.mgf_uri() == uri)
}
