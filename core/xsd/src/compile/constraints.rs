//! Reading `unique`, `key` and `keyref`, with their subset of XPath (part 1, section 3.11.6).

use tessera_xml::{Error, Quoted};

use super::Compiler;
use super::files::Node;
use crate::identity::{Constraint, Path, Rule, Test};
use crate::model::Name;
use crate::values::is_local_name;

impl<'f> Compiler<'f> {
    pub(super) fn constraints(&mut self, declaration: Node<'f>) -> Result<Vec<Constraint>, Error> {
        let nodes = declaration.children(&["unique", "key", "keyref"]);
        nodes.map(|node| self.constraint(node)).collect()
    }

    /// A key may be declared anywhere, so this waits until all have been read.
    pub(super) fn check_key_references(&self) -> Result<(), Error> {
        let fields = |node: Node<'_>| node.children(&["field"]).count();
        for &node in self.constraints.values().filter(|it| it.kind() == "keyref") {
            let text = node.required("refer")?;
            let key = self.constraints.get(&node.resolve(text)?);
            match key.filter(|it| it.kind() != "keyref") {
                None => return Err(node.flaw(format!("no key is named {}", Quoted(text)))),
                Some(&key) if fields(key) != fields(node) => {
                    return Err(node.flaw("it needs as many fields as its key has"));
                }
                Some(_) => {}
            }
        }
        Ok(())
    }

    fn constraint(&mut self, node: Node<'f>) -> Result<Constraint, Error> {
        let name = (node.namespace(), node.required("name")?);
        if self.constraints.insert(name, node).is_some() {
            return Err(node.flaw(format!("another constraint is named {}", Quoted(name.1))));
        }
        let rule = match node.kind() {
            "unique" => Rule::Unique,
            "key" => Rule::Key,
            _ => Rule::Refers(Name::new(node.resolve(node.required("refer")?)?)),
        };
        let selector = node.child(&["selector"]);
        let selector = selector.ok_or_else(|| node.flaw("it has no selector"))?;
        let fields = node.children(&["field"]).map(paths);
        Ok(Constraint {
            name: Name::new(name),
            rule,
            selector: paths(selector)?,
            fields: fields.collect::<Result<_, _>>()?,
        })
    }
}

fn paths(node: Node<'_>) -> Result<Vec<Path>, Error> {
    let xpath = node.required("xpath")?;
    let packed = String::from_iter(xpath.split_ascii_whitespace());
    let paths: Option<_> = packed.split('|').map(|it| path(node, it)).collect();
    paths.ok_or_else(|| node.flaw(format!("{} is not a path that it can have", Quoted(xpath))))
}

fn path(node: Node<'_>, text: &str) -> Option<Path> {
    let below = text.strip_prefix(".//");
    let mut path = Path {
        at_any_depth: below.is_some(),
        steps: Vec::new(),
        attribute: None,
    };
    for step in below.unwrap_or(text).split('/') {
        match step.strip_prefix('@').or(step.strip_prefix("attribute::")) {
            _ if path.attribute.is_some() => return None,
            Some(name) if node.kind() == "field" => path.attribute = Some(test(node, name)?),
            _ if step == "." => {}
            _ => {
                let name = step.strip_prefix("child::").unwrap_or(step);
                path.steps.push(test(node, name)?);
            }
        }
    }
    Some(path)
}

/// As in all of XPath 1.0, a name without a prefix is in no namespace.
fn test(node: Node<'_>, text: &str) -> Option<Test> {
    let (namespace, local) = match text.split_once(':') {
        Some((prefix, local)) => (Some(node.element.namespace_of(prefix)?), local),
        None => ((text != "*").then_some(""), text),
    };
    (local == "*" || is_local_name(local)).then(|| Test {
        namespace: namespace.map(Into::into),
        local: (local != "*").then(|| local.into()),
    })
}
