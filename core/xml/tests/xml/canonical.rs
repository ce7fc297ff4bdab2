use std::process::Command;

use bergshamra_c14n::C14nMode;
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use tessera_xml::{Document, Writer};

use crate::parse;

/// Documents that redeclare, undeclare and shadow namespaces, around awkward text.
fn documents(count: usize, literal_white_space: bool) -> Vec<String> {
    let mut pieces = vec![
        "x", " ", "é𝄞", "&amp;", "&lt;", ">", "&quot;", "'", "&#9;", "&#10;", "&#13;",
    ];
    if literal_white_space {
        pieces.extend(["\t", "\n", "\r\n", "\r"]);
    }
    let text = prop::collection::vec(prop::sample::select(pieces), 0..5)
        .prop_map(|pieces| pieces.concat());
    let declarations = prop::sample::select(vec![
        "",
        "",
        r#" xmlns="""#,
        r#" xmlns="urn:d""#,
        r#" xmlns:a="urn:z""#,
        r#" xmlns:b="urn:y" xmlns="urn:a""#,
        r#" xmlns:u="urn:u""#,
    ]);
    let attributes =
        prop::sample::subsequence(vec!["z", "b:k", "a:m", "c", "xml:lang", "a:c"], 0..4)
            .prop_shuffle();
    let tag = (
        prop::sample::select(vec!["e", "a:e", "b:f"]),
        declarations,
        attributes,
        text.clone(),
    );
    let leaf = prop_oneof![
        4 => text.clone(),
        1 => text.prop_map(|text| format!("<![CDATA[{text}]]>")),
        1 => Just("<?pi  some data ?><?bare?>".to_owned()),
    ];
    let tree = leaf.prop_recursive(4, 24, 4, move |inner| {
        (tag.clone(), prop::collection::vec(inner, 0..4)).prop_map(
            |((name, declared, names, value), children)| {
                let attributes: String = names
                    .iter()
                    .map(|name| format!(" {name}=\"{value}\""))
                    .collect();
                format!(
                    "<{name}{attributes}{declared}>{}</{name}>",
                    children.concat()
                )
            },
        )
    });
    let mut runner = TestRunner::deterministic();
    let mut body = || tree.new_tree(&mut runner).unwrap().current();
    (0..count)
        .map(|_| {
            format!(
                r#"<r xmlns:b="urn:b" xmlns:a="urn:a">{}{}</r>"#,
                body(),
                body()
            )
        })
        .collect()
}

#[test]
fn both_forms_agree_with_bergshamra() {
    for xml in documents(400, false) {
        let theirs = |mode| {
            String::from_utf8(bergshamra_c14n::canonicalize(&xml, mode, None, &[""; 0]).unwrap())
                .unwrap()
        };
        assert_eq!(
            parse(&xml).root().canonical().unwrap(),
            theirs(C14nMode::Exclusive),
            "{xml}"
        );
        assert_eq!(
            parse(&xml).root().to_xml().unwrap(),
            theirs(C14nMode::Inclusive),
            "{xml}"
        );
    }
}

#[test]
#[ignore = "needs xmllint"]
fn both_forms_agree_with_xmllint() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let xml = format!("<all>{}</all>", documents(400, true).concat());
    std::fs::write(&file, &xml).unwrap();
    let document = parse(&xml);
    for (flag, ours) in [
        ("--exc-c14n", document.root().canonical()),
        ("--c14n", document.root().to_xml()),
    ] {
        let theirs = Command::new("xmllint")
            .arg(flag)
            .arg(file.path())
            .output()
            .unwrap();
        let (ours, theirs) = (ours.unwrap(), String::from_utf8(theirs.stdout).unwrap());
        assert_eq!(ours.len(), theirs.len());
        ours.split("</r>")
            .zip(theirs.split("</r>"))
            .for_each(|(ours, theirs)| assert_eq!(ours, theirs));
    }
}

#[test]
fn the_writer_emits_its_own_canonical_form() {
    let mut runner = TestRunner::deterministic();
    let outcome = runner.run(&"[\t\n\r&<>\"' \\]a-cé\u{fffd}𝄞]{0,12}", |value| {
        let mut writer = Writer::new();
        writer
            .open("p:a", &[("z", &value), ("xmlns:p", "urn:p"), ("B", "")])
            .leaf("p:b", &[], &value);
        let xml = writer.finish().unwrap();
        let document = parse(&xml);
        prop_assert_eq!(document.root().canonical().unwrap(), xml);
        prop_assert_eq!(document.root().attribute("z"), Some(&*value));
        prop_assert_eq!(
            document.root().child("urn:p", "b").unwrap().text().unwrap(),
            &*value
        );
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn a_small_document_cannot_have_a_huge_canonical_form() {
    let xml = format!(
        "<r xmlns:p='urn:{}'>{}</r>",
        "x".repeat(250),
        "<p:a/>".repeat(5000)
    );
    assert!(
        parse(&xml)
            .root()
            .canonical()
            .unwrap_err()
            .problem
            .contains("16 times")
    );
}

#[test]
fn damaged_documents_never_panic() {
    let mut refused = 0;
    for (round, xml) in documents(60, true).into_iter().enumerate() {
        for at in 0..xml.len().min(300) {
            let mut bytes = xml.clone().into_bytes();
            bytes[at] = b"<>\"'&/:=!?\n\xc3"[(at + round) % 12];
            for input in [&bytes[..], &bytes[..=at]] {
                refused += usize::from(
                    Document::parse(input)
                        .and_then(|document| document.root().canonical())
                        .is_err(),
                );
            }
        }
    }
    assert!(refused > 1000);
}
