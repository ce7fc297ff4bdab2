//! Built-in types, facets, lists and unions.

use super::{DISPUTED, VALID, Verdict, ask_xmllint, check};

/// A base, its facets, and the texts that are valid and those that are not, each set parted by `|`.
type Row = (&'static str, &'static str, &'static str, &'static str);

#[rustfmt::skip]
const BUILT_IN: &[Row] = &[
    ("boolean", "", "true|0| 1 ", "True|yes|"),
    ("decimal", "", "1|-.5|+1.|~123456789012345678901234567890.1", ".|1e3|1,0|+-1|1.2.3|"),
    ("integer", "", "-0|+007", "1.0|1."),
    ("nonPositiveInteger", "", "0|-1", "1|-1.0"),
    ("negativeInteger", "", "-1", "-0|1"),
    ("nonNegativeInteger", "", "-0|1", "-1|1.0"),
    ("positiveInteger", "", "+1", "00|-1"),
    ("long", "", "-9223372036854775808", "9223372036854775808"),
    ("int", "", "2147483647", "2147483648|1.0"),
    ("short", "", "-32768", "-32769"),
    ("byte", "", "127|0000000000000000000000000000000000000000001", "128"),
    ("unsignedLong", "", "18446744073709551615", "18446744073709551616|-1"),
    ("unsignedInt", "", "4294967295", "4294967296"),
    ("unsignedShort", "", "65535", "65536"),
    ("unsignedByte", "", "255", "256"),
    ("double", "", "1e3|-.5E-2|INF|-INF|NaN", "inf|+INF|nan|0x1|~1e|"),
    ("float", "", "1.5", "infinity"),
    ("hexBinary", "", "|0aFF", "0|0g|0a ff"),
    ("base64Binary", "", "|AA==|AAAA AAA=", "AA|AB==|A===|AA=A"),
    ("language", "", "en|de-CH-1996", "1a|en-|abcdefghi"),
    ("NMTOKEN", "", "1a:b|é·", "a b|a/b|"),
    ("NMTOKENS", "", "a  b", "a /|~"),
    ("Name", "", "a:b|_1", "1a|-a"),
    ("NCName", "", "a.b", "a:b"),
    ("ENTITY", "minLength=1", "", "a"),
    ("QName", "", "a|o:a|xml:lang", "none:a|:a|o:|o:a:b"),
    ("date", "", "2024-02-29|2000-02-29Z|12024-12-31-14:00|-0001-01-01", "2023-02-29|1900-02-29|2024-04-31|2024-13-01|2024-1-01|0000-01-01|02024-01-01|024-01-01|2024-01-01+14:01|2024-01-01z|2024-01-01+01:00x|9999999999999999999-01-01"),
    ("dateTime", "", "2024-01-01T24:00:00|2024-01-01T23:59:59.1234567891Z", "2024-01-01|2024-01-01T24:00:01|2024-01-01T12:60:00|2024-01-01T12:00:60|2024-01-01T12:00|2024-01-01T12:00:00."),
    ("time", "", "00:00:00+01:00", "25:00:00"),
    ("gYear", "", "2024-05:00", "24"),
    ("gYearMonth", "", "2024-05", "2024-00"),
    ("gMonthDay", "", "--02-29", "--02-30"),
    ("gMonth", "", "--12|~--12--", "--13"),
    ("gDay", "", "---31", "---32"),
    ("duration", "", "P1Y2M3DT4H5M6.7S|-PT1M|PT36H|PT.5S", "P|PT|P1DT|P1M1Y|P1.5D|P-1D|1D|PT1|P1H"),
    ("dateTimeStamp", "", "~2024-01-01T00:00:00-01:00", "~2024-01-01T00:00:00"),
    ("yearMonthDuration", "", "~P1Y1M", "~PT1M|~P1D"),
    ("dayTimeDuration", "", "~P1DT1M", "~P1M|~P1Y"),
];

#[rustfmt::skip]
const FACETS: &[Row] = &[
    ("string", "length=2", "éé| a", "é|abc"),
    ("token", "minLength=2 maxLength=3", " a \n b |ab", " a |abcd"),
    ("hexBinary", "length=2", "0000", "00"),
    ("base64Binary", "maxLength=1", "AA==", "AAA="),
    ("QName", "maxLength=1 enumeration=o:long", "o:long", "a"),
    ("NMTOKENS", "maxLength=2", "abc def", "a b c"),
    ("string", "enumeration=a enumeration=b", "a|b", " a|c|A"),
    ("string", "whiteSpace=collapse enumeration=a", " a\t", "b"),
    ("string", r"whiteSpace=replace pattern=a[^\t]b", "a\tb", "a\t\tb"),
    ("decimal", "enumeration=1.0 enumeration=0", "01|+1.00|-0.0", "10|-1"),
    ("float", "enumeration=0.1 enumeration=0 enumeration=NaN", "1e-1|~0.100000001|-0|NaN", "0.2"),
    ("QName", "enumeration=o:a", "o:a", "a|xs:a"),
    ("dateTime", "enumeration=2024-01-01T00:00:00Z", "2023-12-31T23:00:00-01:00", "~2024-01-01T00:00:00"),
    ("time", "enumeration=00:00:00", "~24:00:00", "12:00:00"),
    ("dateTime", "enumeration=2024-01-02T00:00:00", "~2024-01-01T24:00:00", "2024-01-01T00:00:00"),
    ("time", "maxExclusive=00:00:00.5", "00:00:00.25", "00:00:00.500"),
    ("duration", "enumeration=PT1H2M3.5S enumeration=-P1M", "PT3723.50S|-P0Y1M", "PT1H2M3S|-PT1H2M3.5S|P1M"),
    ("duration", "minExclusive=-PT1S maxExclusive=P1M", "PT0S|P27DT23H", "-PT2S|P2M"),
    ("duration", "enumeration=P1YT24H", "P12M1D", "P366D"),
    ("string", "pattern=[A-Z]{3} pattern=[0-9]+", "EUR|978", "EURO|xEUR|"),
    ("string", r"pattern=\p{Lu}(é?[a-z-[b]]){1,2}$", "Éa$|Aéac$", "Ab$|Aa|Aaaa$"),
    ("string", "pattern=é+", "éé", "éè"),
    ("string", "pattern=[a[b]]+", "~a]|~[]]", "~a"),
    ("decimal", "totalDigits=3 fractionDigits=2", "001.230|100|.01", "1000|12.34|0.123"),
    ("decimal", "minInclusive=-1.5 maxExclusive=10", "-1.5|-1.49|0|9.99", "-1.51|-10|10.0|100"),
    ("decimal", "minExclusive=0 maxInclusive=0.1", "0.05|0.10", "-0|0.10000000000000000000001"),
    ("double", "minInclusive=0", "-0|INF", "-1e-300|~NaN"),
    ("dateTime", "maxInclusive=2024-03-01T00:00:00Z", "2024-03-01T01:00:00+01:00|2024-02-29T09:59:59", "2024-03-01T00:00:00.001Z|2024-02-29T23:00:01-01:00|~2024-02-29T10:00:00"),
    ("duration", "maxInclusive=P1M", "P27D|P1M|-P1Y", "P30D|P32D|P1MT1S"),
];

const DERIVED: &str = r#"
    <xs:element name="size"><xs:simpleType><xs:union memberTypes="small">
      <xs:simpleType><xs:restriction base="xs:token"><xs:enumeration value="large"/></xs:restriction></xs:simpleType>
    </xs:union></xs:simpleType></xs:element>
    <xs:element name="pair"><xs:simpleType><xs:restriction>
      <xs:simpleType><xs:list itemType="small"/></xs:simpleType><xs:length value="2"/>
    </xs:restriction></xs:simpleType></xs:element>
    <xs:element name="odd"><xs:simpleType><xs:restriction base="small"><xs:pattern value=".*[13579]"/></xs:restriction></xs:simpleType></xs:element>
    <xs:element name="one"><xs:simpleType><xs:restriction>
      <xs:simpleType><xs:union memberTypes="xs:int xs:date"/></xs:simpleType><xs:pattern value="."/>
    </xs:restriction></xs:simpleType></xs:element>
    <xs:simpleType name="small"><xs:restriction base="xs:int"><xs:maxInclusive value="9"/></xs:restriction></xs:simpleType>"#;
const OF_DERIVED: &[Verdict<'_>] = &[
    ("<size>9</size>", VALID),
    ("<size> large </size>", VALID),
    ("<size>10</size>", "the value fits no member of its union"),
    ("<pair> 1\n2</pair>", VALID),
    (
        "<pair>1</pair>",
        "the value must have a length of exactly 2",
    ),
    ("<pair>1 10</pair>", "the value must be at most 9"),
    ("<odd>3</odd>", VALID),
    ("<odd>4</odd>", "the value must match `.*[13579]`"),
    ("<odd>11</odd>", "at most 9"),
    ("~<one> 1 </one>", VALID),
    ("<one>11</one>", "must match"),
];

fn for_each_row(rows: &[Row], problem: &str, judge: fn(&str, &[Verdict<'_>])) {
    for (base, facets, valid, invalid) in rows {
        let facets = facets.split_terminator(' ').map(|facet| {
            let (name, value) = facet.split_once('=').unwrap();
            format!(r#"<xs:{name} value="{value}"/>"#)
        });
        let definition = format!(
            r#"<xs:element name="v"><xs:simpleType><xs:restriction base="xs:{base}">{}</xs:restriction></xs:simpleType></xs:element>"#,
            String::from_iter(facets)
        );
        for (texts, verdict) in [(valid, VALID), (invalid, problem)] {
            for text in texts.split('|').filter(|_| !texts.is_empty()) {
                let bare = text.trim_start_matches(DISPUTED);
                let mark = text.strip_suffix(bare).unwrap();
                judge(&definition, &[(&format!("{mark}<v>{bare}</v>"), verdict)]);
            }
        }
    }
}

#[test]
fn each_built_in_type_takes_only_its_own_spellings() {
    for_each_row(BUILT_IN, "element `v`", check);
}

#[test]
fn facets_judge_the_value_however_it_is_spelled() {
    for_each_row(FACETS, "the value must ", check);
}

#[test]
fn lists_unions_and_restrictions_keep_the_rules_of_their_parts() {
    check(DERIVED, OF_DERIVED);
}

#[test]
#[ignore = "needs xmllint"]
fn xmllint_gives_the_same_verdicts() {
    for_each_row(&[BUILT_IN, FACETS].concat(), "refused", ask_xmllint);
    ask_xmllint(DERIVED, OF_DERIVED);
}
