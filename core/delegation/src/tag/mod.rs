//! Tags: sets of requests (RFC 2693, section 6.3.1).

mod cover;
mod intersect;
mod range;
mod syntax;

use std::sync::Arc;
use std::{fmt, str::FromStr};

use self::range::Range;
use crate::sexp::Dialect;
use crate::{Error, Sexp, limits};

/// The set of requests that a statement is about.
///
/// | Form | Stands for |
/// |---|---|
/// | `text` | that string |
/// | `(a b)` | every list that starts with a match for `a` and a match for `b`; longer is narrower |
/// | `(*)` | everything |
/// | `(* set a b)` | whatever matches `a` or `b` |
/// | `(* prefix p)` | every string that starts with `p` |
/// | `(* range numeric ge 1 l 10)` | the strings between the limits; also `alpha`, `binary`, `date`, `time` |
/// | `(* and a b)` | the strings that match both prefixes or ranges |
///
/// Build tags from users' text with [`Tag::atom`] and [`Tag::list`], which give no character a meaning.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Tag(Pattern);

/// Atoms sort first, so a set can be searched for one.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Pattern {
    Atom(Arc<[u8]>),
    All,
    /// No item is empty.
    List(Arc<[Pattern]>),
    /// Sorted and flat, with no repeats, no `All`, and never exactly one member.
    Set(Arc<[Pattern]>),
    /// The strings that pass every test. Where no one form expresses an intersection, there are several.
    Strings(Arc<[Test]>),
}

#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Test {
    Prefix(Arc<[u8]>),
    Range(Range),
}

/// What remains of [`limits::TAG_STEPS`].
pub(crate) struct Budget(usize);

impl Tag {
    /// Everything: `(*)`.
    pub fn all() -> Self {
        Self(Pattern::All)
    }

    /// Exactly this string.
    pub fn atom(bytes: impl AsRef<[u8]>) -> Self {
        Self(Pattern::Atom(bytes.as_ref().into()))
    }

    /// The lists that start with these items.
    pub fn list(items: impl IntoIterator<Item = Tag>) -> Self {
        Self(Pattern::list(items.into_iter().map(|tag| tag.0).collect()))
    }

    /// The lists that start with these strings.
    pub fn words<W: AsRef<[u8]>>(words: impl IntoIterator<Item = W>) -> Self {
        Self::list(words.into_iter().map(Self::atom))
    }

    /// Whatever matches one of the members.
    pub fn set(members: impl IntoIterator<Item = Tag>) -> Self {
        Self(Pattern::set(members.into_iter().map(|tag| tag.0).collect()))
    }

    /// The strings that start with `prefix`.
    pub fn prefix(prefix: impl AsRef<[u8]>) -> Self {
        Self(Pattern::Strings(
            [Test::Prefix(prefix.as_ref().into())].into(),
        ))
    }

    /// The requests in both tags: exactly those, never an approximation.
    pub fn intersect(&self, other: &Self) -> Result<Self, Error> {
        self.intersect_within(other, &mut Budget::new())
    }

    /// Whether every request in `wanted` is in this tag.
    ///
    /// `true` is always right. `false` is right too when `wanted` is made of strings, lists and sets;
    /// a prefix or range is found covered only by one member of a set, not by several together.
    pub fn covers(&self, wanted: &Self) -> Result<bool, Error> {
        self.covers_within(wanted, &mut Budget::new())
    }

    /// Whether this is the empty set, `(* set)`.
    pub fn is_nothing(&self) -> bool {
        self.0.is_nothing()
    }

    pub(crate) fn intersect_within(
        &self,
        other: &Self,
        budget: &mut Budget,
    ) -> Result<Self, Error> {
        intersect::intersect(&self.0, &other.0, budget).map(Self)
    }

    pub(crate) fn covers_within(&self, wanted: &Self, budget: &mut Budget) -> Result<bool, Error> {
        cover::covers(&self.0, &wanted.0, budget)
    }
}

/// For Tessera's other crates.
#[doc(hidden)]
impl Tag {
    /// Reads a tag from its exact form.
    pub fn from_sexp(sexp: &Sexp) -> Result<Self, Error> {
        syntax::read(sexp, &mut Budget::new()).map(Self)
    }

    /// The exact form.
    pub fn to_sexp(&self) -> Sexp {
        syntax::write(&self.0)
    }
}

/// Reads a tag as people type it: numbers need no quotes, `*` alone is `(*)`, and SPKI's `(tag ...)`
/// wrapper may be present.
impl FromStr for Tag {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let sexp = Sexp::parse_as(text.as_bytes(), Dialect::Typed)?;
        let body = match sexp.fields("tag") {
            Some([body]) => body,
            _ => &sexp,
        };
        if *body == Sexp::atom("*") {
            Ok(Self::all())
        } else {
            Self::from_sexp(body)
        }
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_sexp().fmt(out)
    }
}

impl fmt::Debug for Tag {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{self}")
    }
}

impl Pattern {
    fn nothing() -> Self {
        Self::Set(Arc::default())
    }

    fn is_nothing(&self) -> bool {
        matches!(self, Self::Set(members) if members.is_empty())
    }

    fn list(items: Vec<Pattern>) -> Self {
        if items.iter().any(Self::is_nothing) {
            Self::nothing()
        } else {
            Self::List(items.into())
        }
    }

    fn set(members: Vec<Pattern>) -> Self {
        let mut flat = Vec::with_capacity(members.len());
        for member in members {
            match member {
                Self::All => return Self::All,
                Self::Set(inner) => flat.extend_from_slice(&inner),
                other => flat.push(other),
            }
        }
        flat.sort_unstable();
        flat.dedup();
        match flat.as_slice() {
            [only] => only.clone(),
            _ => Self::Set(flat.into()),
        }
    }

    /// The members of a set that may have something in common with `other`.
    fn candidates<'a>(members: &'a [Pattern], other: &Pattern) -> &'a [Pattern] {
        if !matches!(other, Self::Atom(_)) {
            return members;
        }
        match members.binary_search(other) {
            Ok(found) => members.get(found..=found),
            Err(_) => {
                members.get(members.partition_point(|member| matches!(member, Self::Atom(_)))..)
            }
        }
        .unwrap_or_default()
    }

    /// The cost of looking at this pattern, its children aside.
    fn steps(&self) -> usize {
        match self {
            Self::Atom(bytes) => steps_for(bytes),
            Self::Strings(tests) => tests.iter().map(Test::steps).sum(),
            Self::All | Self::List(_) | Self::Set(_) => 1,
        }
    }
}

impl Test {
    fn passes(&self, string: &[u8]) -> bool {
        match self {
            Self::Prefix(prefix) => string.starts_with(prefix),
            Self::Range(range) => range.contains(string),
        }
    }

    fn steps(&self) -> usize {
        match self {
            Self::Prefix(prefix) => steps_for(prefix),
            Self::Range(range) => {
                1 + range
                    .limits()
                    .map(|limit| steps_for(&limit.text))
                    .sum::<usize>()
            }
        }
    }
}

fn steps_for(bytes: &[u8]) -> usize {
    1 + bytes.len() / 64
}

impl Budget {
    pub(crate) fn new() -> Self {
        Self(limits::TAG_STEPS)
    }

    pub(crate) fn spent(&self) -> usize {
        limits::TAG_STEPS - self.0
    }

    pub(crate) fn spend(&mut self, steps: usize) -> Result<(), Error> {
        if steps > self.0 {
            return Err(Error::TagsExplode);
        }
        self.0 -= steps;
        Ok(())
    }
}
