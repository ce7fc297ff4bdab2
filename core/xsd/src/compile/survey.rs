//! A first pass over a file, which holds it to the [grammar](super::grammar) and to the rules that
//! concern one element alone. The compiler relies on both.

use std::collections::HashSet;

use tessera_xml::{Error, Quoted};

use super::files::Node;
use super::grammar::{Form, SCHEMA, Slot};
use crate::XS;
use crate::values::is_local_name;

pub(super) fn survey(root: Node<'_>) -> Result<(), Error> {
    check(root, &SCHEMA, &mut HashSet::new())
}

fn check<'f>(node: Node<'f>, form: &Form, ids: &mut HashSet<&'f str>) -> Result<(), Error> {
    attributes(node, form)?;
    if node.attribute("id").is_some_and(|id| !ids.insert(id)) {
        return Err(node.flaw("another element has its id"));
    } else if form.is_free_text() {
        return Ok(());
    } else if !node.element.own_text().trim_ascii().is_empty() {
        return Err(node.flaw("it cannot hold text; put remarks in xs:annotation"));
    }
    for (child, form) in children(node, form)? {
        check(child, form, ids)?;
    }
    combination(node, form).map_err(|problem| node.flaw(problem))
}

fn attributes(node: Node<'_>, form: &Form) -> Result<(), Error> {
    let listed = form.attributes.split_terminator(' ');
    let known = Vec::from_iter(
        listed
            .clone()
            .map(|it| it.trim_end_matches('!'))
            .chain((!form.is_free_text()).then_some("id")),
    );
    for (namespace, name) in node.element.attribute_names() {
        if namespace == XS || (namespace.is_empty() && !known.contains(&name)) {
            return Err(node.flaw(format!(
                "it cannot have the attribute {} here; it may have {}, with no prefix",
                Quoted(name),
                known.join(", ")
            )));
        }
        let value = node.attribute(name).filter(|_| namespace.is_empty());
        if let Some((value, demand)) = value.and_then(|it| Some((it, demand(node, name, it)?))) {
            return Err(node.flaw(format!("{name} is {}, and must be {demand}", Quoted(value))));
        }
    }
    let mut required = listed.filter_map(|it| it.strip_suffix('!'));
    required.try_for_each(|name| node.required(name).map(drop))
}

/// What the value of an attribute must be, if it is not. References and counts are judged when they
/// are read.
fn demand(node: Node<'_>, attribute: &str, value: &str) -> Option<String> {
    let one_of = |words: &str| {
        let is_among = words.split(' ').any(|word| word == value);
        (!is_among).then(|| format!("one of {}", words.replace(' ', ", ")))
    };
    let some_of = |words: &str| {
        let is_among = |item| words.split(' ').any(|word| word == item);
        let is_right = value == "#all" || value.split_ascii_whitespace().all(is_among);
        (!is_right).then(|| format!("#all, or some of {}", words.replace(' ', ", ")))
    };
    let unless = |is_right: bool, demand: &str| (!is_right).then(|| demand.to_owned());
    match (node.kind(), attribute) {
        ("attribute", "name") if value == "xmlns" => Some("some other name".into()),
        (_, "name" | "id") => unless(is_local_name(value), "an XML name without a prefix"),
        ("element" | "attribute", "fixed") => None,
        (_, "nillable" | "abstract" | "mixed" | "fixed") => one_of("true false 1 0"),
        (_, "use") => one_of("optional required prohibited"),
        (_, "form" | "elementFormDefault" | "attributeFormDefault") => {
            one_of("qualified unqualified")
        }
        (_, "processContents") => one_of("strict lax skip"),
        ("whiteSpace", "value") => one_of("preserve replace collapse"),
        ("element", "block") | (_, "blockDefault") => some_of("extension restriction substitution"),
        ("simpleType", "final") => some_of("restriction list union"),
        (_, "finalDefault") => some_of("extension restriction list union"),
        (_, "block" | "final") => some_of("extension restriction"),
        (_, "targetNamespace") => unless(!value.is_empty(), "a namespace, or left out"),
        ("any" | "anyAttribute", "namespace") => {
            let is_item =
                |it: &str| matches!(it, "##local" | "##targetNamespace") || !it.starts_with('#');
            unless(
                matches!(value, "##any" | "##other") || value.split_ascii_whitespace().all(is_item),
                "##any, ##other, or a list of namespaces, ##targetNamespace and ##local",
            )
        }
        _ => None,
    }
}

/// Each child with its form. The first child that is no annotation chooses the row.
fn children<'f>(parent: Node<'f>, form: &Form) -> Result<Vec<(Node<'f>, &'static Form)>, Error> {
    const ANNOTATION: Slot = Slot("annotation", 0, 1);
    let form_in = |slot: &Slot, node: Node<'_>| {
        let is_reference = node.attribute("ref").is_some();
        slot.form_of(node.kind(), is_reference)
            .filter(|_| node.element.namespace() == XS)
    };
    let first = parent.parts().next();
    let begins = |row: &&&[Slot]| {
        first.is_some_and(|first| row.iter().any(|slot| form_in(slot, first).is_some()))
    };
    let row = form.children.iter().find(begins).or(form.children.first());
    let annotation = (form.name != "annotation").then_some(&ANNOTATION);

    let (mut rest, mut found) = (parent.all_children().peekable(), Vec::new());
    let mut expected = Vec::new();
    for slot in annotation
        .into_iter()
        .chain(row.copied().unwrap_or_default())
    {
        let (&Slot(_, least, most), mut count) = (slot, 0);
        while count < most
            && let Some(child) = rest.peek().copied()
            && let Some(form) = form_in(slot, child)
        {
            found.push((child, form));
            rest.next();
            count += 1;
            expected.clear();
        }
        if count < most {
            expected.extend(slot.kinds().filter(|kind| *kind != "annotation"));
        }
        if count < least && rest.peek().is_none() {
            return Err(parent.flaw(format!("it needs one of {}", expected.join(", "))));
        } else if count < least {
            break;
        }
    }
    match rest.next() {
        None => Ok(found),
        Some(stray) if stray.element.namespace() != XS => Err(stray.flaw(
            "it is not in XML Schema's namespace; give it the prefix, or put it in xs:appinfo",
        )),
        Some(stray) if expected.is_empty() => {
            Err(stray.flaw("XML Schema 1.0 has no such element here; expected no more"))
        }
        Some(stray) => Err(stray.flaw(format!(
            "XML Schema 1.0 has no such element here; expected {}",
            expected.join(", ")
        ))),
    }
}

/// The "Schema Representation Constraints" of part 1 on what may be given together.
fn combination(node: Node<'_>, form: &Form) -> Result<(), &'static str> {
    let has = |name| node.attribute(name).is_some();
    let in_place = node.child(&["simpleType", "complexType"]).is_some();
    let members = node.attribute("memberTypes").unwrap_or_default();
    Err(match form.name {
        _ if has("default") && has("fixed") => "it cannot have both a default and a fixed value",
        _ if has("default") && node.attribute("use").is_some_and(|it| it != "optional") => {
            "with a default, its use must be optional"
        }
        _ if has("type") && in_place => "it cannot both name a type and define one",
        "restriction.simple" if has("base") == in_place => "it needs either base or a simpleType",
        "list" if has("itemType") == in_place => "it needs either itemType or a simpleType",
        "union" if members.is_empty() && !in_place => "it needs memberTypes or a simpleType",
        "notation" if !has("public") && !has("system") => "it needs public or system",
        _ => return Ok(()),
    })
}
