use tessera_keyring::Format;
use tessera_xml::base64;

use crate::pair::{Pair, assert_refused, edit, element};
use crate::saml::Parts;

#[test]
fn attributes_may_repeat_be_empty_hold_elements_or_be_many() {
    let parts = Parts::new();
    let many = "<saml:AttributeValue>g</saml:AttributeValue>".repeat(5000);
    let statement = format!(
        r#"</saml:AttributeStatement><saml:AttributeStatement>
        <saml:Attribute Name="role"><saml:AttributeValue>again</saml:AttributeValue><saml:AttributeValue/></saml:Attribute>
        <saml:Attribute Name="none"/><saml:Attribute Name="groups">{many}</saml:Attribute>
        <saml:Attribute Name="targeted"><saml:AttributeValue> <saml:NameID>t1</saml:NameID> </saml:AttributeValue></saml:Attribute>
        <saml:Attribute Name="address"><saml:AttributeValue> at <a:town xmlns:a="urn:a">Bath</a:town></saml:AttributeValue></saml:Attribute>
        </saml:AttributeStatement>"#
    );
    let accepted = parts
        .accept_with("</saml:AttributeStatement>", &statement)
        .unwrap();
    let attributes = accepted.attributes();
    assert_eq!(attributes["role"], ["saver", "", "admin", "again", ""]);
    assert_eq!(
        (attributes["none"].len(), attributes["groups"].len()),
        (0, 5000)
    );
    assert_eq!(attributes["targeted"], ["t1"]);
    assert_eq!(
        attributes["address"],
        [r#"at <a:town xmlns:a="urn:a">Bath</a:town>"#]
    );
}

/// The parser's arena grows in steps, so the bound is on every size and not on a ratio of two.
#[test]
fn memory_stays_in_proportion_to_the_token() {
    let parts = Parts::new();
    let statement = element(&parts.assertion, "saml:AttributeStatement");
    for count in [10, 100, 500, 1000, 5000] {
        let attribute = |n| {
            format!(
                "<saml:Attribute Name='attribute-{n:04}'><saml:AttributeValue>the value of number {n:04}</saml:AttributeValue></saml:Attribute>"
            )
        };
        let attributes: String = (0..count).map(attribute).collect();
        let assertion = edit(
            &parts.assertion,
            statement,
            &format!("<saml:AttributeStatement>{attributes}</saml:AttributeStatement>"),
        );
        let token = base64::encode(
            parts
                .response(&parts.pair.sign(&assertion, &parts.id))
                .as_bytes(),
        );
        let accept = || assert_eq!(parts.pair.accept(&token).unwrap().attributes().len(), count);
        let peak = usize::try_from(allocation_counter::measure(accept).bytes_max).unwrap();
        println!(
            "{count} attributes: token {} bytes, peak allocation {peak} bytes",
            token.len()
        );
        assert!((token.len()..20 * token.len()).contains(&peak));
    }
}

#[test]
fn a_flood_of_tiny_nodes_is_refused_before_they_are_built() {
    let parts = Parts::new();
    for piece in ["<a/>x", "<?a?>x", "<!---->", "<a b='' c='' d=''/>"] {
        let flood = format!("<r>{}</r>", piece.repeat(500_000 / piece.len()));
        let sealed = parts.encrypted(&flood);
        // The parser reserves up to twenty times an envelope's size, whatever is sealed in it.
        for (token, times) in [
            (base64::encode(flood.as_bytes()), 2),
            (parts.pair.encrypt(&flood), 22),
            (parts.response(&sealed), 22),
            (flood, 2),
        ] {
            let refuse = || assert_refused(parts.pair.accept(&token), "malformed", "40000");
            assert!(allocation_counter::measure(refuse).bytes_max < times * token.len() as u64);
        }
    }
}

#[test]
fn runs_of_text_count_as_nodes() {
    let pair = Pair::new(Format::Native);
    let refusal = |piece: &str| pair.accept(format!("<r>{}</r>", piece.repeat(15_000)));
    assert_refused(refusal("<a>x</a>x"), "malformed", "40000");
    for fewer in ["<a>x</a>", "<!----><?a?>"] {
        assert!(!refusal(fewer).unwrap_err().to_string().contains("40000"));
    }
}

#[test]
fn no_token_is_issued_with_more_values_than_a_receiver_reads() {
    for format in [Format::Native, Format::Saml2] {
        let pair = Pair::new(format);
        let mut claims = pair.claims();
        claims.attributes = [("role".to_owned(), vec!["x".to_owned(); 12_999])].into();
        let accepted = pair.accept(pair.issue(&claims)).unwrap();
        assert_eq!(accepted.attributes(), &claims.attributes);

        claims.attributes = [("role".to_owned(), vec![String::new(); 13_000])].into();
        let refusal = pair.try_issue(&claims).unwrap_err().to_string();
        assert!(refusal.contains("13,000 names and values"), "{refusal}");
    }
}
