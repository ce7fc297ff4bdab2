//! Tags as S-expressions.

use super::intersect::intersect;
use super::range::{Limit, Order, Range};
use super::{Budget, Pattern, Test};
use crate::{Error, Sexp};

const STAR_FORM: &str = "(*), (* set ...), (* prefix STRING) or (* range ORDERING ...)";
const RANGE: &str = "(* range alpha|numeric|binary|date|time [g|ge LOW] [l|le HIGH])";

pub(super) fn read(sexp: &Sexp, budget: &mut Budget) -> Result<Pattern, Error> {
    let Sexp::List(items) = sexp else {
        return Ok(Pattern::Atom(sexp.bytes()?.into()));
    };
    let (kind, rest) = match sexp.fields("*") {
        None => return read_each(items, budget).map(Pattern::list),
        Some([]) => return Ok(Pattern::All),
        Some([kind, rest @ ..]) => (kind.bytes().map_err(|_| sexp.unexpected(STAR_FORM))?, rest),
    };
    match (kind, rest) {
        (b"set", members) => read_each(members, budget).map(Pattern::set),
        (b"list", items) => read_each(items, budget).map(Pattern::list),
        (b"prefix", [prefix]) => Ok(Pattern::Strings(
            [Test::Prefix(prefix.bytes()?.into())].into(),
        )),
        (b"range", [order, limits @ ..]) => {
            let range = read_range(order, limits).ok_or_else(|| sexp.unexpected(RANGE))?;
            if !range.limits().all(|limit| range.order.admits(&limit.text)) {
                return Err(sexp.unexpected("limits that fit the range's ordering"));
            }
            Ok(range
                .intersect(&range)
                .map_or_else(Pattern::nothing, |range| {
                    Pattern::Strings([Test::Range(range)].into())
                }))
        }
        (b"and", [_, _, ..]) => {
            read_each(rest, budget)?
                .iter()
                .try_fold(Pattern::All, |sum, part| match part {
                    Pattern::Strings(_) => intersect(&sum, part, budget),
                    _ => Err(sexp.unexpected("only prefixes and ranges in (* and ...)")),
                })
        }
        _ => Err(sexp.unexpected(STAR_FORM)),
    }
}

fn read_each(items: &[Sexp], budget: &mut Budget) -> Result<Vec<Pattern>, Error> {
    items.iter().map(|item| read(item, budget)).collect()
}

fn read_range(order: &Sexp, limits: &[Sexp]) -> Option<Range> {
    let name = order.text().ok()?;
    let mut range = Range {
        order: Order::ALL.into_iter().find(|order| order.name() == name)?,
        low: None,
        high: None,
    };
    // Both `ge "1"` and `(ge "1")` are in use.
    let mut words = limits.iter().flat_map(|limit| match limit {
        Sexp::List(pair) => pair.as_slice(),
        word => std::slice::from_ref(word),
    });
    while let Some(word) = words.next() {
        let (slot, inclusive) = match word.text().ok()? {
            "g" => (&mut range.low, false),
            "ge" => (&mut range.low, true),
            "l" => (&mut range.high, false),
            "le" => (&mut range.high, true),
            _ => return None,
        };
        if slot
            .replace(Limit {
                text: words.next()?.bytes().ok()?.into(),
                inclusive,
            })
            .is_some()
        {
            return None;
        }
    }
    Some(range)
}

pub(super) fn write(pattern: &Pattern) -> Sexp {
    match pattern {
        Pattern::Atom(bytes) => Sexp::atom(bytes),
        Pattern::All => Sexp::form("*", []),
        Pattern::List(items) => match items.first() {
            // Data that happens to be a star must not be read back as a wildcard.
            Some(Pattern::Atom(head)) if **head == *b"*" => star("list", items.iter().map(write)),
            _ => Sexp::List(items.iter().map(write).collect()),
        },
        Pattern::Set(members) => star("set", members.iter().map(write)),
        Pattern::Strings(tests) => match &**tests {
            [test] => write_test(test),
            tests => star("and", tests.iter().map(write_test)),
        },
    }
}

fn write_test(test: &Test) -> Sexp {
    match test {
        Test::Prefix(prefix) => star("prefix", [Sexp::atom(prefix)]),
        Test::Range(range) => {
            let mut words = vec![Sexp::atom(range.order.name())];
            for (limit, open, closed) in [(&range.low, "g", "ge"), (&range.high, "l", "le")] {
                if let Some(limit) = limit {
                    words.extend([
                        Sexp::atom(if limit.inclusive { closed } else { open }),
                        Sexp::atom(&limit.text),
                    ]);
                }
            }
            star("range", words)
        }
    }
}

fn star(kind: &str, rest: impl IntoIterator<Item = Sexp>) -> Sexp {
    Sexp::form("*", std::iter::once(Sexp::atom(kind)).chain(rest))
}
