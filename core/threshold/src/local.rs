//! Running every authority's side in one process, as a dealer or a benchmark does.

use std::collections::BTreeMap;

use crate::{Ceremony, Combiner, Error, Fault, Share, Signing, Step, SubPolicy};

/// Signs with shares that are all at hand, by the same steps as over a network.
pub fn sign_locally(shares: &[Share], message: &[u8]) -> Result<Vec<u8>, Error> {
    let key = shares
        .first()
        .ok_or(Error::OutOfTurn("there is no share to sign with"))?
        .key();
    let mut combiner = Combiner::new(key, message.to_vec());
    let mut signings = BTreeMap::new();
    for share in shares {
        let (signing, offer) = Signing::start(std::slice::from_ref(share), message.to_vec())?;
        combiner.offer(share.authority(), offer);
        signings.insert(share.authority(), signing);
    }
    for absent in key
        .sub_policy()
        .authorities()
        .iter()
        .filter(|name| !signings.contains_key(name.as_str()))
    {
        combiner.exclude(absent, Fault::NotAsked("its share is not here".to_owned()));
    }
    loop {
        match combiner.step() {
            Step::Signed(signed) => return Ok(signed.signature),
            Step::Failed(faults) => return Err(Error::invalid("the set of shares", faults)),
            Step::Ask(questions) => {
                for (authority, question) in questions {
                    let signing = signings
                        .get_mut(authority.as_str())
                        .ok_or(Error::OutOfTurn("a question is for nobody"))?;
                    combiner.answer(&authority, signing.answer(&question)?);
                }
            }
        }
    }
}

/// Makes every share of a FROST key here. That defeats the purpose, so it is **for tests and
/// benchmarks only**.
pub fn generate_locally(sub_policy: &SubPolicy) -> Result<Vec<Share>, Error> {
    let start = |name: &String| Ok((name.clone(), Ceremony::generate(sub_policy, name)?));
    let mut ceremonies: BTreeMap<_, _> = sub_policy
        .authorities()
        .iter()
        .map(start)
        .collect::<Result<_, Error>>()?;
    let announcements = ceremonies
        .iter()
        .map(|(name, ceremony)| (name.clone(), ceremony.announcement().clone()))
        .collect();
    ceremonies
        .values_mut()
        .try_for_each(|ceremony| ceremony.deal(&announcements))?;
    let finish = |(name, ceremony): (&String, &Ceremony)| {
        let others = ceremonies.iter().filter(|(other, _)| *other != name);
        let portions = others.map(|(other, theirs)| Ok((other.clone(), theirs.portion_for(name)?)));
        ceremony.finish(&portions.collect::<Result<_, Error>>()?)
    };
    ceremonies.iter().map(finish).collect()
}
