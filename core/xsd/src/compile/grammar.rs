//! The schema for schemas (part 1, appendix A): what each element may carry and hold.

/// One form of an element. What follows a `.` in its name tells it from the element's other forms.
pub(super) struct Form {
    pub(super) name: &'static str,
    /// Beside `id` and those of other namespaces. One that ends in `!` is required.
    pub(super) attributes: &'static str,
    /// After an optional annotation, its children follow one of these rows.
    pub(super) children: &'static [&'static [Slot]],
}

/// The forms that may stand at one place, and how many of them at least and at most.
pub(super) struct Slot(pub(super) &'static str, pub(super) usize, pub(super) usize);

const MANY: usize = usize::MAX;
const NOTHING: &[&[Slot]] = &[&[]];
const SIMPLE_TYPE: Slot = Slot("simpleType.local", 0, 1);
const MODEL: Slot = Slot("group.ref all choice sequence", 0, 1);
const ATTRIBUTES: Slot = Slot("attribute.local attributeGroup.ref", 0, MANY);
const ANY_ATTRIBUTE: Slot = Slot("anyAttribute", 0, 1);
const FACETS: Slot = Slot(
    "length minLength maxLength minInclusive maxInclusive minExclusive maxExclusive totalDigits \
     fractionDigits whiteSpace enumeration pattern",
    0,
    MANY,
);
const OF_ELEMENT: &[&[Slot]] = &[&[
    Slot("simpleType.local complexType.local", 0, 1),
    Slot("unique key keyref", 0, MANY),
]];
const OF_COMPLEX_TYPE: &[&[Slot]] = &[
    &[MODEL, ATTRIBUTES, ANY_ATTRIBUTE],
    &[Slot("simpleContent complexContent", 1, 1)],
];
const OF_SIMPLE_TYPE: &[&[Slot]] = &[&[Slot("restriction.simple list union", 1, 1)]];
const OF_DERIVATION: &[&[Slot]] = &[&[MODEL, ATTRIBUTES, ANY_ATTRIBUTE]];
const OF_GROUP: &[&[Slot]] = &[&[Slot("element.local group.ref choice sequence any", 0, MANY)]];
const OF_ALL: &[&[Slot]] = &[&[Slot("element.local", 0, MANY)]];
const OF_CONSTRAINT: &[&[Slot]] = &[&[Slot("selector", 1, 1), Slot("field", 1, MANY)]];

#[rustfmt::skip]
pub(super) const SCHEMA: Form = form(
    "schema",
    "targetNamespace version elementFormDefault attributeFormDefault blockDefault finalDefault",
    &[&[
        Slot("include import redefine annotation", 0, MANY),
        Slot("element attribute simpleType complexType group attributeGroup notation annotation", 0, MANY),
    ]],
);

#[rustfmt::skip]
const FORMS: &[Form] = &[
    form("include", "schemaLocation!", NOTHING),
    form("import", "namespace schemaLocation", NOTHING),
    form("redefine", "schemaLocation!", &[&[Slot("simpleType complexType group attributeGroup annotation", 0, MANY)]]),
    form("annotation", "", &[&[Slot("appinfo documentation", 0, MANY)]]),
    form("appinfo", "source", NOTHING),
    form("documentation", "source", NOTHING),
    form("notation", "name! public system", NOTHING),

    form("element", "name! type substitutionGroup default fixed nillable abstract block final", OF_ELEMENT),
    form("element.local", "name! type minOccurs maxOccurs default fixed nillable block form", OF_ELEMENT),
    form("element.ref", "ref! minOccurs maxOccurs", NOTHING),
    form("unique", "name!", OF_CONSTRAINT),
    form("key", "name!", OF_CONSTRAINT),
    form("keyref", "name! refer!", OF_CONSTRAINT),
    form("selector", "xpath!", NOTHING),
    form("field", "xpath!", NOTHING),

    form("attribute", "name! type default fixed", &[&[SIMPLE_TYPE]]),
    form("attribute.local", "name! type use default fixed form", &[&[SIMPLE_TYPE]]),
    form("attribute.ref", "ref! use default fixed", NOTHING),
    form("attributeGroup", "name!", &[&[ATTRIBUTES, ANY_ATTRIBUTE]]),
    form("attributeGroup.ref", "ref!", NOTHING),
    form("anyAttribute", "namespace processContents", NOTHING),

    form("complexType", "name! mixed abstract block final", OF_COMPLEX_TYPE),
    form("complexType.local", "mixed", OF_COMPLEX_TYPE),
    form("complexContent", "mixed", &[&[Slot("restriction extension", 1, 1)]]),
    form("restriction", "base!", OF_DERIVATION),
    form("extension", "base!", OF_DERIVATION),
    form("simpleContent", "", &[&[Slot("restriction.text extension.text", 1, 1)]]),
    form("restriction.text", "base!", &[&[SIMPLE_TYPE, FACETS, ATTRIBUTES, ANY_ATTRIBUTE]]),
    form("extension.text", "base!", &[&[ATTRIBUTES, ANY_ATTRIBUTE]]),

    form("group", "name!", &[&[Slot("all.named choice.named sequence.named", 1, 1)]]),
    form("group.ref", "ref! minOccurs maxOccurs", NOTHING),
    form("all", "minOccurs maxOccurs", OF_ALL),
    form("choice", "minOccurs maxOccurs", OF_GROUP),
    form("sequence", "minOccurs maxOccurs", OF_GROUP),
    form("all.named", "", OF_ALL),
    form("choice.named", "", OF_GROUP),
    form("sequence.named", "", OF_GROUP),
    form("any", "namespace processContents minOccurs maxOccurs", NOTHING),

    form("simpleType", "name! final", OF_SIMPLE_TYPE),
    form("simpleType.local", "", OF_SIMPLE_TYPE),
    form("restriction.simple", "base", &[&[SIMPLE_TYPE, FACETS]]),
    form("list", "itemType", &[&[SIMPLE_TYPE]]),
    form("union", "memberTypes", &[&[Slot("simpleType.local", 0, MANY)]]),
    form("enumeration", "value!", NOTHING),
    form("pattern", "value!", NOTHING),
];

/// Every facet that is not listed by name.
const LIMIT: Form = form("facet", "value! fixed", NOTHING);

impl Form {
    /// Such an element may hold anything, and has no `id`.
    pub(super) fn is_free_text(&self) -> bool {
        matches!(self.name, "appinfo" | "documentation")
    }
}

impl Slot {
    /// The form that an element of this name takes here.
    pub(super) fn form_of(&self, kind: &str, is_reference: bool) -> Option<&'static Form> {
        let name = self.0.split(' ').find(|name| kind_of(name) == kind)?;
        let name = match name {
            "element.local" if is_reference => "element.ref",
            "attribute.local" if is_reference => "attribute.ref",
            name => name,
        };
        Some(FORMS.iter().find(|it| it.name == name).unwrap_or(&LIMIT))
    }

    pub(super) fn kinds(&self) -> impl Iterator<Item = &'static str> {
        self.0.split(' ').map(kind_of)
    }
}

const fn form(
    name: &'static str,
    attributes: &'static str,
    children: &'static [&'static [Slot]],
) -> Form {
    Form {
        name,
        attributes,
        children,
    }
}

fn kind_of(form: &str) -> &str {
    form.split_once('.').map_or(form, |(kind, _)| kind)
}
