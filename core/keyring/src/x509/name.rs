//! Names, to and from text.

use std::net::IpAddr;
use std::str::FromStr;

use der::asn1::Ia5String;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::name::Name;
use x509_parser::asn1_rs::Tag;
use x509_parser::extensions::{GeneralName as ParsedName, ParsedExtension};
use x509_parser::objects::{oid_registry, oid2abbrev};
use x509_parser::x509::{AttributeTypeAndValue, X509Name};

use crate::{Error, printable};

/// A distinguished name in the order of RFC 4514, safe to print.
pub(super) fn display(name: &X509Name<'_>) -> String {
    let mut parts: Vec<_> = name.iter_attributes().map(attribute).collect();
    parts.reverse();
    parts.join(", ")
}

fn attribute(attribute: &AttributeTypeAndValue<'_>) -> String {
    let oid = attribute.attr_type();
    let kind = oid2abbrev(oid, oid_registry()).map_or_else(|_| oid.to_id_string(), str::to_owned);
    let bytes = attribute.attr_value().data;
    let value = match (attribute.attr_value().tag(), std::str::from_utf8(bytes)) {
        (Tag::BmpString, _) => encoding_rs::UTF_16BE.decode_without_bom_handling(bytes).0,
        (_, Ok(text)) => text.into(),
        // TeletexString holds Latin-1 in practice.
        (_, Err(_)) => encoding_rs::mem::decode_latin1(bytes),
    };
    format!("{kind}={}", printable(&value).replace(',', "\\,"))
}

/// The subject alternative names among `extensions`, in OpenSSL's notation.
pub(super) fn alt_names<'a>(
    extensions: impl Iterator<Item = &'a ParsedExtension<'a>>,
) -> Vec<String> {
    let names = extensions.filter_map(|extension| match extension {
        ParsedExtension::SubjectAlternativeName(names) => Some(&names.general_names),
        _ => None,
    });
    let display = |name: &ParsedName<'_>| match name {
        ParsedName::DNSName(name) => format!("DNS:{name}"),
        ParsedName::RFC822Name(address) => format!("email:{address}"),
        ParsedName::URI(uri) => format!("URI:{uri}"),
        ParsedName::IPAddress(bytes) => {
            let address = <[u8; 4]>::try_from(*bytes)
                .map(IpAddr::from)
                .or_else(|_| <[u8; 16]>::try_from(*bytes).map(IpAddr::from));
            format!(
                "IP:{}",
                address.map_or_else(|_| hex::encode(bytes), |address| address.to_string())
            )
        }
        other => other.to_string(),
    };
    names
        .flatten()
        .map(|name| printable(&display(name)))
        .collect()
}

/// Reads `CN=a, O=b`, OpenSSL's `/O=b/CN=a`, or a plain common name.
pub(super) fn parse(text: &str) -> Result<Name, Error> {
    let text = text.trim();
    if !text.contains('=') {
        return common_name(text);
    }
    let parts: Vec<String> = match text.strip_prefix('/') {
        Some(path) => path
            .rsplit('/')
            .map(|part| part.replace(',', "\\,"))
            .collect(),
        None => text
            .replace("\\,", "\\2C")
            .split(',')
            .map(str::to_owned)
            .collect(),
    };
    let trimmed = parts.iter().map(|part| {
        part.splitn(2, '=')
            .map(str::trim)
            .collect::<Vec<_>>()
            .join("=")
    });
    Name::from_str(&trimmed.collect::<Vec<_>>().join(",")).map_err(|_| {
        Error::invalid(
            "subject",
            text,
            "write it like `CN=sso.bank.example, O=Example Bank, C=US`",
        )
    })
}

/// A name with only a common name, cut to the 64 characters of RFC 5280's `ub-common-name`.
pub(super) fn common_name(text: &str) -> Result<Name, Error> {
    if text.is_empty() {
        return Err(Error::invalid("subject", text, "it is empty"));
    }
    let cut: String = text.chars().take(64).collect();
    let escaped: String = cut.bytes().map(|byte| format!("\\{byte:02X}")).collect();
    Ok(Name::from_str(&format!("CN={escaped}"))?)
}

/// Reads a host name, IP address, e-mail address or URI, with or without OpenSSL's prefix.
pub(super) fn parse_alt_name(text: &str) -> Result<GeneralName, Error> {
    let invalid = || {
        Error::invalid(
            "alternative name",
            text,
            "give a host name, an IP address, an e-mail address or a URI",
        )
    };
    let (prefix, value) = match text.trim().split_once(':') {
        Some((prefix, value))
            if ["dns", "ip", "email", "uri"].contains(&&*prefix.to_lowercase()) =>
        {
            (prefix.to_lowercase(), value)
        }
        _ => (String::new(), text.trim()),
    };
    let ascii = |value: &str| Ia5String::new(value).map_err(|_| invalid());
    match (prefix.as_str(), value.parse::<IpAddr>()) {
        ("" | "ip", Ok(address)) => Ok(address.into()),
        ("ip", Err(_)) => Err(invalid()),
        ("" | "uri", _) if value.contains("://") || value.starts_with("urn:") => {
            Ok(GeneralName::UniformResourceIdentifier(ascii(value)?))
        }
        ("" | "email", _) if value.contains('@') => Ok(GeneralName::Rfc822Name(ascii(value)?)),
        ("" | "dns", _) => match url::Host::parse(value) {
            Ok(url::Host::Domain(host)) => Ok(GeneralName::DnsName(ascii(&host)?)),
            _ => Err(invalid()),
        },
        _ => Err(invalid()),
    }
}
