//! The back channel's requests, replies, faults and pongs.

use std::sync::LazyLock;

use tessera_xml::{Document, Element};
use tessera_xsd::Schema;

use crate::backchannel::envelope::{
    Answer, Envelope, check_header, read_pong, write_fault, write_pong, write_reply, write_request,
};
use crate::message::Message;
use crate::pair::NOW;
use crate::{Fault, Target, assert_one_line, or_refused, reshape};

/// Back-channel envelopes.
pub const ENVELOPE: Target = Target {
    name: "envelope",
    seeds,
    check,
    syntax: Some(&reshape::XML),
};

static SCHEMA: LazyLock<Schema> =
    LazyLock::new(|| Schema::parse(tessera_schemas::ENVELOPE.as_bytes()).unwrap());

fn seeds() -> Vec<Vec<u8>> {
    let pull = Message::new("holdings")
        .id("m-1")
        .subject("alice")
        .session("s");
    let body = Some("<q xmlns=\"urn:q\"><a b=\"c\">d</a></q>");
    let seeds = [
        write_request(&pull.fields(["f", "g"]).header, NOW, body).unwrap(),
        write_reply("m-1", NOW, body).unwrap(),
        write_fault(Some("m-1"), NOW, &Fault::rejected("no")),
        write_pong(NOW),
    ];
    seeds.map(String::into_bytes).into()
}

fn check(input: &[u8]) -> bool {
    let Some(document) = or_refused(Document::parse(input)) else {
        return false;
    };
    let request = or_refused(Envelope::read(&document)).inspect(check_request);
    let answer = or_refused(Answer::read(&document)).inspect(check_answer);
    let readings = [
        request.is_some(),
        answer.is_some(),
        or_refused(read_pong(input)).is_some(),
    ];
    let count = readings.into_iter().filter(|read| *read).count();
    assert!(count <= 1, "one envelope has two meanings");

    let is_valid = or_refused(SCHEMA.validate(document.root())).is_some();
    // Partners write to the schema, so all that it allows must be read, but for odd forms of a time.
    let is_excused = document.root().required_time("time").is_err();
    assert!(count == 1 || !is_valid || is_excused, "valid, and refused");
    count == 1
}

/// A gateway can write again whatever it has read, with the same meaning.
fn check_request(request: &Envelope<'_>) {
    check_header(&request.header).unwrap();
    let xml = write_request(&request.header, NOW, copy(request.body).as_deref()).unwrap();
    let document = Document::parse(xml.as_bytes()).unwrap();
    let again = Envelope::read(&document).unwrap();
    assert_eq!(
        (format!("{:?}", again.header), copy(again.body)),
        (format!("{:?}", request.header), copy(request.body))
    );
}

fn check_answer(answer: &Answer<'_>) {
    match &answer.outcome {
        Ok(body) => {
            let xml = write_reply(answer.id.unwrap(), NOW, copy(*body).as_deref()).unwrap();
            let document = Document::parse(xml.as_bytes()).unwrap();
            let again = Answer::read(&document).unwrap();
            assert_eq!(
                (again.id, copy(again.outcome.unwrap())),
                (answer.id, copy(*body))
            );
        }
        Err(fault) => assert_one_line(&fault.to_string()),
    }
}

fn copy(body: Option<Element<'_>>) -> Option<String> {
    body.map(|body| body.to_xml().unwrap())
}
