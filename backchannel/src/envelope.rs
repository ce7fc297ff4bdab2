//! Reads and writes the envelope of `schemas/envelope-1.xsd`.
//!
//! The reader applies the schema's rules itself, since a validator would copy and walk each body
//! a second time. A test holds the two to the same verdicts.

use jiff::Timestamp;
use tessera_xml::{Document, Element, Error, Quoted, Writer, ns, time};

use crate::message::Header;
use crate::{Fault, FaultCode};

pub(crate) const MESSAGES_PATH: &str = "/v1/messages";
pub(crate) const PING_PATH: &str = "/v1/ping";
pub(crate) const CONTENT_TYPE: &str = "application/xml; charset=utf-8";
pub(crate) const NAME_RULE: &str = "it must be 1 to 128 letters, digits and ._:-";

const VERSION: (&str, &str) = ("version", "1");
const MOST_FIELDS: usize = 256;
const LONGEST_TEXT: usize = 1024;

/// A request as it was received.
pub(crate) struct Envelope<'d> {
    pub(crate) header: Header,
    pub(crate) time: Timestamp,
    pub(crate) body: Option<Element<'d>>,
}

/// A reply or a fault as it was received.
pub(crate) struct Answer<'d> {
    pub(crate) id: Option<&'d str>,
    pub(crate) outcome: Result<Option<Element<'d>>, Fault>,
}

impl<'d> Envelope<'d> {
    pub(crate) fn read(document: &'d Document) -> Result<Self, Error> {
        let root = document.root();
        let time = open(root, "Request", &["id", "operation"])?;
        let (id, operation) = (name(root, "id")?.into(), name(root, "operation")?.into());
        let mut header = Header {
            id,
            operation,
            ..Header::default()
        };

        let mut children = root.children().peekable();
        if let Some(user) = children.next_if(|child| child.is("", "User")) {
            empty(user, &["subject", "session"])?;
            header.subject = Some(text(user, "subject")?);
            header.session = user
                .attribute("session")
                .map(|_| text(user, "session"))
                .transpose()?;
        }
        while let Some(field) = children.next_if(|child| child.is("", "Field")) {
            if header.fields.len() == MOST_FIELDS {
                return Err(field.invalid(format!("at most {MOST_FIELDS} fields may be named")));
            }
            empty(field, &["name"])?;
            header.fields.push(text(field, "name")?);
        }
        Ok(Self {
            header,
            time,
            body: body(root, children)?,
        })
    }
}

impl<'d> Answer<'d> {
    pub(crate) fn read(document: &'d Document) -> Result<Self, Error> {
        let root = document.root();
        if root.name() != "Fault" {
            open(root, "Reply", &["id"])?;
            let outcome = Ok(body(root, root.children())?);
            return Ok(Self {
                id: Some(name(root, "id")?),
                outcome,
            });
        }
        open(root, "Fault", &["id", "code"])?;
        let code = root.required_attribute("code")?;
        let known = FaultCode::ALL.iter().find(|known| known.as_str() == code);
        let code = known.ok_or_else(|| root.invalid(format!("unknown code {}", Quoted(code))))?;
        Ok(Self {
            id: root.attribute("id"),
            outcome: Err(Fault::new(*code, root.text()?)),
        })
    }
}

pub(crate) fn read_pong(bytes: &[u8]) -> Result<Timestamp, Error> {
    open(Document::parse(bytes)?.root(), "Pong", &[])
}

/// `body` must come from [`Element::to_xml`], as must that of [`write_reply`].
pub(crate) fn write_request(
    header: &Header,
    at: Timestamp,
    body: Option<&str>,
) -> Result<String, Error> {
    let mut writer = start(
        "Request",
        at,
        &[
            ("id", Some(&header.id)),
            ("operation", Some(&header.operation)),
        ],
    );
    if let Some(subject) = &header.subject {
        let session = ("session", header.session.as_deref());
        writer
            .open_with("User", &[("subject", subject)], &[session])
            .close();
    }
    for field in &header.fields {
        writer.open("Field", &[("name", field)]).close();
    }
    finish(writer, body)
}

pub(crate) fn write_reply(id: &str, at: Timestamp, body: Option<&str>) -> Result<String, Error> {
    finish(start("Reply", at, &[("id", Some(id))]), body)
}

pub(crate) fn write_fault(id: Option<&str>, at: Timestamp, fault: &Fault) -> String {
    let mut writer = start(
        "Fault",
        at,
        &[("id", id), ("code", Some(fault.code().as_str()))],
    );
    writer.text(fault.detail());
    // Neither a checked id nor a fault's detail holds a character that XML cannot carry.
    writer.finish().unwrap_or_default()
}

pub(crate) fn write_pong(at: Timestamp) -> String {
    start("Pong", at, &[]).finish().unwrap_or_default()
}

/// What is wrong with a header that we are about to send, if anything.
pub(crate) fn check_header(header: &Header) -> Result<(), String> {
    for (what, value) in [("id", &header.id), ("operation", &header.operation)] {
        if !is_name(value) {
            return Err(format!("the {what} is {}; {NAME_RULE}", Quoted(value)));
        }
    }
    if header.session.is_some() && header.subject.is_none() {
        return Err("a session reference needs its subject".into());
    }
    if header.fields.len() > MOST_FIELDS {
        return Err(format!("at most {MOST_FIELDS} fields may be named"));
    }
    let mut texts = header
        .subject
        .iter()
        .chain(&header.session)
        .chain(&header.fields);
    if !texts.all(|value| is_text(value)) {
        return Err(format!(
            "a subject, session or field must have 1 to {LONGEST_TEXT} characters"
        ));
    }
    Ok(())
}

pub(crate) fn is_name(text: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._:-".contains(&byte);
    (1..=128).contains(&text.len()) && text.bytes().all(allowed)
}

fn is_text(text: &str) -> bool {
    (1..=LONGEST_TEXT).contains(&text.chars().count())
}

fn start(root: &str, at: Timestamp, attributes: &[(&str, Option<&str>)]) -> Writer {
    let mut writer = Writer::new();
    writer.open_with(root, &[VERSION, ("time", &time::format(at))], attributes);
    writer
}

fn finish(mut writer: Writer, body: Option<&str>) -> Result<String, Error> {
    if let Some(body) = body {
        writer.open("Body", &[]).raw(body);
    }
    writer.finish()
}

/// Checks what all envelopes share, and gives the time.
fn open(root: Element<'_>, expected: &str, attributes: &[&str]) -> Result<Timestamp, Error> {
    if !root.is("", expected) {
        return Err(root.invalid(format!(
            "expected the element `{expected}`, in no namespace"
        )));
    }
    let version = root.required_attribute("version")?;
    if version != VERSION.1 {
        return Err(root.invalid(format!(
            "version {} is not supported, only 1",
            Quoted(version)
        )));
    }
    only_attributes(root, |name| {
        matches!(name, "version" | "time") || attributes.contains(&name)
    })?;
    root.required_time("time")
}

/// Reads the optional `Body` that ends an envelope.
fn body<'d>(
    root: Element<'d>,
    mut rest: impl Iterator<Item = Element<'d>>,
) -> Result<Option<Element<'d>>, Error> {
    no_text(root)?;
    let misplaced = |it: Element<'_>| {
        it.invalid("it is unknown or out of order; the order is User, Field, Body")
    };
    let wrapper = match (rest.next(), rest.next()) {
        (None, _) => return Ok(None),
        (Some(first), _) if !first.is("", "Body") => return Err(misplaced(first)),
        (_, Some(second)) => return Err(misplaced(second)),
        (Some(wrapper), None) => wrapper,
    };
    only_attributes(wrapper, |_| false)?;
    no_text(wrapper)?;
    let mut inside = wrapper.children();
    match (inside.next(), inside.next()) {
        (Some(body), None) => Ok(Some(body)),
        _ => Err(wrapper.invalid("it must hold exactly one element")),
    }
}

fn empty(element: Element<'_>, attributes: &[&str]) -> Result<(), Error> {
    if element.children().next().is_some() {
        return Err(element.invalid("it must be empty"));
    }
    no_text(element)?;
    only_attributes(element, |name| attributes.contains(&name))
}

pub(crate) fn no_text(element: Element<'_>) -> Result<(), Error> {
    match element.own_text().trim_ascii() {
        "" => Ok(()),
        _ => Err(element.invalid("text is not allowed here")),
    }
}

pub(crate) fn only_attributes(
    element: Element<'_>,
    known: impl Fn(&str) -> bool,
) -> Result<(), Error> {
    // XML Schema allows its location hints on any element.
    let allowed = |&(namespace, name): &(&str, &str)| match namespace {
        "" => known(name),
        ns::XSI => matches!(name, "schemaLocation" | "noNamespaceSchemaLocation"),
        _ => false,
    };
    match element
        .attribute_names()
        .find(|attribute| !allowed(attribute))
    {
        Some((_, name)) => {
            Err(element.invalid(format!("the attribute {} is not allowed", Quoted(name))))
        }
        None => Ok(()),
    }
}

fn name<'d>(element: Element<'d>, attribute: &str) -> Result<&'d str, Error> {
    match element.required_attribute(attribute)? {
        value if is_name(value) => Ok(value),
        value => Err(element.invalid(format!("{attribute} is {}; {NAME_RULE}", Quoted(value)))),
    }
}

fn text(element: Element<'_>, attribute: &str) -> Result<String, Error> {
    match element.required_attribute(attribute)? {
        value if is_text(value) => Ok(value.to_owned()),
        _ => Err(element.invalid(format!(
            "{attribute} must have 1 to {LONGEST_TEXT} characters"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use tessera_xsd::Schema;

    use super::*;

    fn validate(xml: &str) -> Result<(), Error> {
        let schema = Schema::parse(tessera_schemas::ENVELOPE.as_bytes()).unwrap();
        schema.validate(Document::parse(xml.as_bytes()).unwrap().root())
    }

    #[test]
    fn the_reader_and_the_schema_give_the_same_verdicts() {
        let good = r#"<Request version="1" id="a-1" time="2030-01-01T00:00:00Z" operation="b.c">
            <User subject="s" session="r"/> <Field name="f"/> <Body><x xmlns="urn:x"/></Body></Request>"#;
        let fields = |count| r#"<Field name="f"/>"#.repeat(count);
        for (valid, old, new) in [
            (true, "", ""),
            (true, r#" session="r""#, ""),
            (
                true,
                r#"<User subject="s" session="r"/>"#,
                "<!-- nobody -->",
            ),
            (true, r#"<Body><x xmlns="urn:x"/></Body>"#, ""),
            (true, "00Z", "00.123456+02:00"),
            (true, &fields(1), &fields(256)),
            (true, r#""s""#, &format!(r#""{}""#, "e".repeat(1024))),
            (false, r#""s""#, &format!(r#""{}""#, "e".repeat(1025))),
            (false, &fields(1), &fields(257)),
            (false, r#"version="1""#, r#"version="2""#),
            (false, r#"version="1""#, r#"version="1" xmlns="urn:x""#),
            (false, r#"version="1""#, r#"version="1" partner="bank""#),
            (false, r#"id="a-1""#, ""),
            (false, "a-1", "a 1"),
            (false, "a-1", &"a".repeat(129)),
            (false, "b.c", ""),
            (false, "2030-01-01T00:00:00Z", "today"),
            (false, r#"subject="s" "#, ""),
            (false, r#"session="r""#, r#"session="""#),
            (false, r#"session="r"/>"#, r#"session="r"><id/></User>"#),
            (false, r#"session="r""#, r#"user="alice""#),
            (false, "<Field", r#"<User subject="t"/><Field"#),
            (false, "<User", r#"<Field name="g"/><User"#),
            (false, "<Body>", "text<Body>"),
            (false, "<Body>", "<Body>text"),
            (false, "<Body>", "<Body><y/>"),
            (false, "<Body>", r#"<Body a="b">"#),
            (false, "</Body>", "</Body><Body><y/></Body>"),
            (false, r#"<x xmlns="urn:x"/>"#, ""),
        ] {
            let xml = good.replacen(old, new, 1);
            let read = Envelope::read(&Document::parse(xml.as_bytes()).unwrap()).is_ok();
            assert_eq!(
                (read, validate(&xml).is_ok()),
                (valid, valid),
                "{old} -> {new}"
            );
        }
    }

    #[test]
    fn all_that_we_write_is_valid_and_reads_back() {
        let now = Timestamp::UNIX_EPOCH;
        let message = crate::message::Message::new("a")
            .subject("\"<&\n")
            .session("r")
            .fields(["f", "g"]);
        let request = write_request(&message.header, now, Some("<x></x>")).unwrap();
        let document = Document::parse(request.as_bytes()).unwrap();
        assert_eq!(
            Envelope::read(&document).unwrap().header.subject,
            message.header.subject
        );
        for xml in [
            request,
            write_reply("a", now, None).unwrap(),
            write_pong(now),
        ] {
            assert_eq!(validate(&xml), Ok(()), "{xml}");
        }
        for &code in FaultCode::ALL {
            let fault = Fault::new(code, "a <b>\0\u{ffff} c");
            let xml = write_fault(None, now, &fault);
            assert_eq!(validate(&xml), Ok(()), "{xml}");
            let document = Document::parse(xml.as_bytes()).unwrap();
            assert_eq!(Answer::read(&document).unwrap().outcome.unwrap_err(), fault);
        }
    }
}
