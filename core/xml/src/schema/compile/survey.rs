//! A first pass over a file, which finds the parts that the compiler would never look at.

use super::Compiler;
use super::files::Node;
use crate::Error;

const DEFINITIONS: &str = "simpleType complexType group attributeGroup";
const GROUPS: &str = "sequence choice all group";
const ATTRIBUTES: &str = "attribute attributeGroup anyAttribute";
const FACETS: &str = "length minLength maxLength minInclusive maxInclusive minExclusive \
    maxExclusive totalDigits fractionDigits enumeration pattern whiteSpace";

impl<'f> Compiler<'f> {
    /// It also notes the names of keys, and refuses a declaration that has no name.
    pub(super) fn survey(&mut self, parent: Node<'f>) -> Result<(), Error> {
        for node in parent.parts() {
            let mut allowed = children_of(parent.kind())
                .iter()
                .flat_map(|it| it.split(' '));
            if !allowed.any(|it| it == node.kind()) {
                self.flaws
                    .ignore(node.flaw("XML Schema 1.0 has no such element here"));
                continue;
            }
            match (node.kind(), node.attribute("name")) {
                ("element" | "attribute", None) if node.attribute("ref").is_none() => {
                    node.required("name")?;
                }
                ("key" | "unique", Some(name)) => self.keys.push((node.namespace(), name)),
                _ => {}
            }
            self.survey(node)?;
        }
        Ok(())
    }
}

fn children_of(kind: &str) -> &'static [&'static str] {
    match kind {
        "schema" => &[
            "include import redefine element attribute notation",
            DEFINITIONS,
        ],
        "redefine" => &[DEFINITIONS],
        "element" => &["simpleType complexType key keyref unique"],
        "key" | "keyref" | "unique" => &["selector field"],
        "complexType" => &["simpleContent complexContent", GROUPS, ATTRIBUTES],
        "simpleContent" | "complexContent" => &["extension restriction"],
        "extension" => &[GROUPS, ATTRIBUTES],
        "restriction" => &["simpleType", GROUPS, ATTRIBUTES, FACETS],
        "group" => &["sequence choice all"],
        "sequence" | "choice" | "all" => &["element any", GROUPS],
        "attributeGroup" => &[ATTRIBUTES],
        "simpleType" => &["restriction list union"],
        "attribute" | "list" | "union" => &["simpleType"],
        _ => &[],
    }
}
