//! The whole logic: what each rule concludes from its premises.
//!
//! No rule searches, and none widens: a conclusion's tag and validity are the intersection of its
//! premises'. A ban on further delegation rests on two flags that every rule hands upward:
//! `delegable` is false if any link below forbids delegation, `delegates` is true if any link below
//! delegates, and transitivity refuses the second after the first.

use super::{Proof, Rule};
use crate::principal::Form;
use crate::tag::Budget;
use crate::{Error, Principal, Statement};

#[derive(Clone, Debug)]
pub(super) struct Conclusion {
    pub(super) statement: Statement,
    pub(super) delegates: bool,
}

pub(super) fn conclude(
    rule: &Rule,
    premises: &[Proof],
    budget: &mut Budget,
) -> Result<Conclusion, Error> {
    let refuse = |problem| {
        Err(Error::Inapplicable {
            rule: rule.word(),
            problem,
        })
    };
    match (rule, premises) {
        (Rule::Leaf(leaf), []) => {
            let statement = leaf.grant.statement().clone();
            // Signing one's own request, or saying who belongs to one's own name, delegates nothing.
            // Nor does an assumption, which the verifier itself makes.
            let binds = matches!(statement.issuer.form(), Form::Name { .. });
            let delegates = leaf.signature.is_some() && !binds && !statement.subject.is_utterance();
            Ok(Conclusion {
                statement,
                delegates,
            })
        }
        (Rule::Chain, [first, rest @ ..]) if !rest.is_empty() => rest
            .iter()
            .try_fold(first.0.conclusion.clone(), |upper, lower| {
                transitivity(upper, lower, premises, budget)
            }),
        (Rule::Narrow(tag, validity), [premise]) => {
            let mut narrowed = premise.0.conclusion.clone();
            narrowed.statement.tag = narrowed.statement.tag.intersect_within(tag, budget)?;
            narrowed.statement.validity = narrowed.statement.validity.intersect(validity);
            Ok(narrowed)
        }
        // As in SPKI, only bindings resolve names. Otherwise a delegate could add members to its issuer's groups.
        (Rule::Name(_), [premise]) if premise.delegates() => {
            refuse("its premise is a delegation, not a binding")
        }
        (Rule::Name(_), [premise]) if !premise.claim().delegable => {
            refuse("its premise forbids further delegation")
        }
        (Rule::Name(name), [premise]) => on_both_sides(premise, |side| side.name(name)),
        (Rule::Quoting(quoted), [premise]) => on_both_sides(premise, |side| side.quoting(quoted)),
        (Rule::QuotedBy(speaker), [premise]) => {
            on_both_sides(premise, |side| speaker.quoting(side))
        }
        (Rule::Conjunction(whole), [first, ..]) => {
            let Form::Threshold { needed, members } = whole.form() else {
                return refuse("that principal has no members");
            };
            let subject = &first.claim().subject;
            let spoken_for = |member: &&Principal| {
                premises
                    .iter()
                    .any(|premise| premise.claim().issuer == **member)
            };
            if premises
                .iter()
                .any(|premise| premise.claim().subject != *subject)
            {
                refuse("its premises have different subjects")
            } else if premises.len() != *needed
                || members.iter().filter(spoken_for).count() != *needed
            {
                refuse("it needs one premise from each of the required number of members")
            } else {
                premises
                    .iter()
                    .try_fold(axiom(whole, subject), |sum, premise| {
                        restrict(sum, premise, budget)
                    })
            }
        }
        (Rule::Conjunct { whole, member }, []) => match whole.form() {
            Form::Threshold { needed, members }
                if *needed == members.len() && members.contains(member) =>
            {
                Ok(axiom(member, whole))
            }
            _ => refuse("only all of the members together speak for one of them"),
        },
        (Rule::HashIdentity { issuer, subject }, []) if issuer.is(subject) => {
            Ok(axiom(issuer, subject))
        }
        (Rule::HashIdentity { .. }, []) => refuse("the hash is not that of the key"),
        _ => refuse("it has the wrong number of premises"),
    }
}

fn transitivity(
    upper: Conclusion,
    lower: &Proof,
    chain: &[Proof],
    budget: &mut Budget,
) -> Result<Conclusion, Error> {
    let (reached, next) = (&upper.statement, lower.claim());
    if reached.subject != next.issuer {
        return Err(Error::BrokenChain {
            subject: reached.subject.clone(),
            issuer: next.issuer.clone(),
        });
    }
    if !reached.delegable && lower.delegates() {
        let ban = chain
            .iter()
            .map(Proof::claim)
            .find(|step| !step.delegable)
            .unwrap_or(reached);
        return Err(Error::NotDelegable {
            issuer: ban.issuer.clone(),
            holder: ban.subject.clone(),
        });
    }
    let mut joined = restrict(upper, lower, budget)?;
    joined.statement.subject = next.subject.clone();
    Ok(joined)
}

/// Adds all of a premise's restrictions.
fn restrict(
    mut sum: Conclusion,
    premise: &Proof,
    budget: &mut Budget,
) -> Result<Conclusion, Error> {
    let claim = premise.claim();
    sum.statement.tag = sum.statement.tag.intersect_within(&claim.tag, budget)?;
    sum.statement.validity = sum.statement.validity.intersect(&claim.validity);
    sum.statement.delegable &= claim.delegable;
    sum.delegates |= premise.delegates();
    Ok(sum)
}

fn on_both_sides(
    premise: &Proof,
    wrap: impl Fn(&Principal) -> Result<Principal, Error>,
) -> Result<Conclusion, Error> {
    let mut wrapped = premise.0.conclusion.clone();
    wrapped.statement.issuer = wrap(&wrapped.statement.issuer)?;
    wrapped.statement.subject = wrap(&wrapped.statement.subject)?;
    Ok(wrapped)
}

fn axiom(issuer: &Principal, subject: &Principal) -> Conclusion {
    Conclusion {
        statement: Statement::unrestricted(issuer.clone(), subject.clone()),
        delegates: false,
    }
}
