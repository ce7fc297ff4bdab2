//! The `pattern` facet (part 2, appendix F), matched in time that is linear in the text.
//!
//! The parser's own matcher knows the character classes, but it backtracks: `.+@.+\..+` takes it a
//! million steps on a kilobyte. So it judges single characters only, for an automaton that follows
//! all paths at once (Thompson, "Regular Expression Search Algorithm", 1968).

use uppsala::XsdRegex;

/// A pattern whose counts would take more states is left to the backtracking matcher.
const MOST_STATES: usize = 20_000;
const ACCEPT: usize = 0;

pub(crate) enum Pattern {
    Linear(Automaton),
    Backtracking(XsdRegex),
}

pub(crate) struct Automaton {
    classes: Vec<Class>,
    states: Vec<State>,
    start: usize,
}

struct Class {
    /// A bit for each ASCII character.
    ascii: u128,
    others: XsdRegex,
}

enum State {
    Read {
        class: usize,
        next: usize,
    },
    /// One that leads nowhere is [`ACCEPT`].
    Fork(Vec<usize>),
}

enum Atom {
    Class(usize),
    /// Alternatives, each a row of pieces.
    Group(Vec<Vec<Piece>>),
}

/// An atom, and how often it comes at least and at most.
struct Piece(Atom, usize, Option<usize>);

impl Pattern {
    pub(crate) fn new(text: &str) -> Result<Self, String> {
        let checked = XsdRegex::compile(text)?;
        Ok(Automaton::new(text).map_or(Self::Backtracking(checked), Self::Linear))
    }

    pub(super) fn matches(&self, text: &str) -> bool {
        match self {
            Self::Linear(automaton) => automaton.matches(text),
            Self::Backtracking(regex) => regex.is_match(text),
        }
    }
}

impl Automaton {
    /// The pattern has been checked, which bounds its nesting.
    fn new(mut text: &str) -> Option<Self> {
        let mut automaton = Self {
            classes: Vec::new(),
            states: vec![State::Fork(Vec::new())],
            start: ACCEPT,
        };
        let whole = automaton.read_group(&mut text)?;
        automaton.start = automaton.add_atom(&whole, ACCEPT)?;
        text.is_empty().then_some(automaton)
    }

    fn matches(&self, text: &str) -> bool {
        // Each state is visited once for each character, and noted with that character's number.
        let mut visited = vec![0; self.states.len()];
        let (mut pending, mut following) = (vec![self.start], Vec::new());
        let mut answers = vec![None; self.classes.len()];
        let characters = text.chars().map(Some).chain([None]);
        for (character, number) in characters.zip(1_usize..) {
            while let Some(id) = pending.pop() {
                if std::mem::replace(&mut visited[id], number) == number {
                    continue;
                }
                match (&self.states[id], character) {
                    (_, None) if id == ACCEPT => return true,
                    (State::Fork(ways), _) => pending.extend(ways),
                    (&State::Read { class, next }, Some(it)) => {
                        if self.classes[class].has(it, &mut answers[class]) {
                            following.push(next);
                        }
                    }
                    (State::Read { .. }, None) => {}
                }
            }
            if following.is_empty() {
                break;
            }
            std::mem::swap(&mut pending, &mut following);
        }
        false
    }

    /// Reads up to a closing bracket or the end.
    fn read_group(&mut self, rest: &mut &str) -> Option<Atom> {
        let mut alternatives = vec![Vec::new()];
        while !rest.is_empty() && !rest.starts_with(')') {
            if skip(rest, '|') {
                alternatives.push(Vec::new());
                continue;
            }
            let atom = if skip(rest, '(') {
                self.read_group(rest).filter(|_| skip(rest, ')'))?
            } else {
                self.classes.push(Class::read(rest)?);
                Atom::Class(self.classes.len() - 1)
            };
            let (min, max) = read_counts(rest)?;
            alternatives.last_mut()?.push(Piece(atom, min, max));
        }
        Some(Atom::Group(alternatives))
    }

    /// Adds the states that lead through `atom` to `next`, and gives the first.
    fn add_atom(&mut self, atom: &Atom, next: usize) -> Option<usize> {
        let state = match *atom {
            Atom::Class(class) => State::Read { class, next },
            Atom::Group(ref alternatives) => {
                let ways = alternatives.iter().map(|row| {
                    let mut backwards = row.iter().rev();
                    backwards.try_fold(next, |next, piece| self.add_piece(piece, next))
                });
                State::Fork(ways.collect::<Option<_>>()?)
            }
        };
        self.add(state)
    }

    fn add_piece(&mut self, Piece(atom, min, max): &Piece, next: usize) -> Option<usize> {
        let optional = match max {
            Some(max) => (0..max.checked_sub(*min)?).try_fold(next, |later, _| {
                let once_more = self.add_atom(atom, later)?;
                self.add(State::Fork(vec![once_more, next]))
            })?,
            None => {
                let fork = self.add(State::Fork(Vec::new()))?;
                self.states[fork] = State::Fork(vec![self.add_atom(atom, fork)?, next]);
                fork
            }
        };
        (0..*min).try_fold(optional, |later, _| self.add_atom(atom, later))
    }

    fn add(&mut self, state: State) -> Option<usize> {
        self.states.push(state);
        Some(self.states.len() - 1).filter(|&id| id < MOST_STATES)
    }
}

impl Class {
    /// Reads a character, an escape, or an expression in square brackets.
    fn read(rest: &mut &str) -> Option<Self> {
        let (mut characters, mut depth) = (rest.chars(), 0);
        loop {
            match characters.next()? {
                '\\' if matches!(characters.next()?, 'p' | 'P') => {
                    characters.find(|&it| it == '}')?;
                }
                '[' if depth == 0 => depth = 1,
                '-' if depth > 0 && characters.as_str().starts_with('[') => depth += 1,
                ']' => depth -= 1,
                _ => {}
            }
            if depth <= 0 {
                break;
            }
        }
        let others = XsdRegex::compile(rest.strip_suffix(characters.as_str())?).ok()?;
        *rest = characters.as_str();
        let members = (0..128_u8).filter(|&code| takes(&others, code.into()));
        let ascii = members.fold(0, |bits, code| bits | 1 << code);
        Some(Self { ascii, others })
    }

    /// Many states may ask about one character, so the last answer is kept.
    fn has(&self, character: char, last: &mut Option<(char, bool)>) -> bool {
        match (self.ascii.checked_shr(character.into()), *last) {
            (Some(bits), _) => bits & 1 == 1,
            (None, Some((asked, answer))) if asked == character => answer,
            _ => last.insert((character, takes(&self.others, character))).1,
        }
    }
}

fn takes(class: &XsdRegex, character: char) -> bool {
    class.is_match(character.encode_utf8(&mut [0; 4]))
}

fn read_counts(rest: &mut &str) -> Option<(usize, Option<usize>)> {
    for (mark, counts) in [('?', (0, Some(1))), ('*', (0, None)), ('+', (1, None))] {
        if skip(rest, mark) {
            return Some(counts);
        }
    }
    if !skip(rest, '{') {
        return Some((1, Some(1)));
    }
    let counts;
    (counts, *rest) = rest.split_once('}')?;
    Some(match counts.split_once(',').unwrap_or((counts, counts)) {
        (min, "") => (min.parse().ok()?, None),
        (min, max) => (min.parse().ok()?, Some(max.parse().ok()?)),
    })
}

fn skip(rest: &mut &str, mark: char) -> bool {
    rest.strip_prefix(mark).map(|after| *rest = after).is_some()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const PARTS: [&str; 30] = [
        "a",
        "a",
        "b",
        "é",
        ".",
        "(",
        "(",
        ")",
        ")",
        "|",
        "?",
        "*",
        "+",
        "{2}",
        "{0,2}",
        "{1,}",
        "{",
        "}",
        "[ab]",
        "[^a]",
        "[a-z-[b]]",
        "[",
        "]",
        r"\]",
        r"\d",
        r"\p{Ll}",
        r"\\",
        "^",
        "-",
        "[a[]",
    ];

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 4000,
            rng_seed: RngSeed::Fixed(3),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn both_matchers_agree(
            parts in prop::collection::vec(prop::sample::select(&PARTS[..]), 0..7),
            texts in prop::collection::vec(r"[aaabé1^\[\]-]{0,4}", 12),
        ) {
            let text = parts.concat();
            if let (Ok(ours), Ok(theirs)) = (Pattern::new(&text), XsdRegex::compile(&text)) {
                for text in texts {
                    prop_assert_eq!(ours.matches(&text), theirs.is_match(&text), "{}", text);
                }
            }
        }
    }

    #[test]
    fn a_text_that_exhausts_backtracking_gets_its_true_verdict() {
        let (pattern, text) = (r"(.+@.+\..+)|[@.]*x", "@.".repeat(3000));
        assert!(
            !XsdRegex::compile(pattern)
                .unwrap()
                .is_match(&format!("{text}x"))
        );
        assert!(Pattern::new(pattern).unwrap().matches(&format!("{text}x")));
        assert!(!Pattern::new(pattern).unwrap().matches(&format!("{text}\n")));
    }

    #[test]
    fn no_ordinary_pattern_is_left_to_backtracking() {
        for text in [
            r"\p{L}\P{N}?\.",
            r"[a-z-[b-[c]]]{2,}[\]\p{Lu}]-[-a]",
            "[a[]|(b|)*.{0,2048}",
        ] {
            assert!(
                matches!(Pattern::new(text), Ok(Pattern::Linear(_))),
                "{text}"
            );
        }
    }

    #[test]
    fn huge_counts_are_not_written_out() {
        let pattern = Pattern::new("((a{1,999}){1,999}){0,999}").unwrap();
        assert!(matches!(pattern, Pattern::Backtracking(_)));
        assert!(pattern.matches("aaa") && !pattern.matches("ab"));
    }
}
