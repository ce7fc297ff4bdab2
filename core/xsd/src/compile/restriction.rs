//! A restriction of a complex type allows nothing that its base does not (part 1, section 3.4.6).

use super::inclusion;
use crate::model::{ANY_TYPE, Attribute, Content, Method, Model, Type, TypeId};

pub(super) fn check_type(model: &Model, id: TypeId) -> Result<(), String> {
    match model.types[id].base {
        Some((base, Method::Restriction)) if base != ANY_TYPE => {
            check(model, &model.types[id], &model.types[base])
        }
        _ => Ok(()),
    }
}

pub(super) fn check(model: &Model, kind: &Type, base: &Type) -> Result<(), String> {
    let outcome = attributes(model, kind, base).and_then(|()| content(model, kind, base));
    outcome.map_err(|problem| format!("it allows more than what it restricts: {problem}"))
}

fn content(model: &Model, kind: &Type, base: &Type) -> Result<(), String> {
    let Content::Elements { particle, mixed } = &kind.content else {
        // Text is narrowed by facets, which have been checked.
        return Ok(());
    };
    match &base.content {
        Content::Text(_) => Err("that has simple content".into()),
        Content::Elements { mixed: false, .. } if *mixed => Err("that is not mixed".into()),
        Content::Elements {
            particle: theirs, ..
        } => inclusion::check(model, particle, theirs),
    }
}

fn attributes(model: &Model, kind: &Type, base: &Type) -> Result<(), String> {
    for own in &kind.attributes {
        let wildcard = base.other_attributes.as_ref();
        match find(base, own) {
            Some(theirs) => attribute(model, own, theirs),
            None if wildcard.is_some_and(|it| it.admits(&own.name.namespace)) => Ok(()),
            None => Err("is new"),
        }
        .map_err(|problem| format!("the attribute {} {problem}", own.name))?;
    }
    let mut required = base.attributes.iter().filter(|it| it.required);
    if let Some(lost) = required.find(|it| !find(kind, it).is_some_and(|own| own.required)) {
        return Err(format!("the attribute {} must stay required", lost.name));
    }
    match (&kind.other_attributes, &base.other_attributes) {
        (Some(own), Some(theirs)) if own.narrows(theirs) => Ok(()),
        (Some(_), _) => Err("its anyAttribute takes more, or checks less".into()),
        (None, _) => Ok(()),
    }
}

fn attribute(model: &Model, own: &Attribute, theirs: &Attribute) -> Result<(), &'static str> {
    if !model.restricts(own.kind, theirs.kind) {
        Err("has a type that does not restrict the one it had")
    } else if !own.keeps_fixed_value_of(theirs) {
        Err("must keep its fixed value")
    } else {
        Ok(())
    }
}

fn find<'t>(kind: &'t Type, like: &Attribute) -> Option<&'t Attribute> {
    kind.attributes.iter().find(|it| it.name == like.name)
}
