use std::collections::{BTreeMap, VecDeque};

use serde_json::{Value, json};
use tessera_threshold::{
    Combiner, Fault, Faults, Question, Share, Signed, Signing, Step, generate_locally, sign_locally,
};

use crate::keys::{FROST, RSA, altered, both, corrupt, deal, sent, three_of_five};

const MESSAGE: &[u8] = b"the message";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Conduct {
    Honest,
    Dead,
    /// Never replies.
    Silent,
    /// Makes its offer and then never replies.
    Stalling,
    Lying,
    LyingThenStalling,
}
use Conduct::*;

/// Replies arrive in the order asked, or the reverse. Returns the outcome and the questions put.
fn run(
    shares: &[Share],
    conduct: &[Conduct],
    backwards: bool,
) -> (Result<Signed, Faults>, Vec<Value>) {
    let mut combiner = Combiner::new(shares[0].key(), MESSAGE.to_vec());
    let (mut signings, mut asked) = (BTreeMap::new(), Vec::new());
    let mut queue: VecDeque<(usize, Option<Question>)> =
        (0..shares.len()).map(|index| (index, None)).collect();
    while let Some((index, question)) = if backwards {
        queue.pop_back()
    } else {
        queue.pop_front()
    } {
        let name = format!("A{}", index + 1);
        match (conduct[index], question) {
            (Dead, _) => combiner.exclude(&name, Fault::Unreachable("dead".into())),
            (Silent, _) | (Stalling | LyingThenStalling, Some(_)) => continue,
            (conduct, None) => {
                let lies = matches!(conduct, Lying | LyingThenStalling);
                let share = if lies {
                    corrupt(&shares[index])
                } else {
                    shares[index].clone()
                };
                let (signing, offer) = Signing::start(&[share], MESSAGE.to_vec()).unwrap();
                signings.insert(index, signing);
                combiner.offer(&name, sent(&offer));
            }
            (_, Some(question)) => combiner.answer(
                &name,
                sent(&signings.get_mut(&index).unwrap().answer(&question).unwrap()),
            ),
        }
        match combiner.step() {
            Step::Signed(signed) => return (Ok(signed), asked),
            Step::Failed(faults) => return (Err(faults), asked),
            Step::Ask(questions) => {
                for (name, question) in questions {
                    asked.push(json!(question));
                    queue.push_back((
                        name[1..].parse::<usize>().unwrap() - 1,
                        Some(sent(&question)),
                    ));
                }
            }
        }
    }
    (Err(combiner.give_up()), asked)
}

#[test]
fn any_three_of_five_make_an_ordinary_signature_and_no_two_do() {
    for shares in both() {
        let key = shares[0].key().public_key();
        for set in (1_u32..32).filter(|set| matches!(set.count_ones(), 2 | 3)) {
            let some: Vec<_> = (0..5)
                .filter(|index| set >> index & 1 == 1)
                .map(|index| shares[index].clone())
                .collect();
            let verified = sign_locally(&some, MESSAGE).map(|signature| {
                key.verify(key.signature_algorithm(), MESSAGE, &signature)
                    .is_ok()
            });
            assert_eq!(verified.ok(), (some.len() == 3).then_some(true));
        }
    }
}

#[test]
fn two_holders_who_lower_the_threshold_themselves_get_no_signature() {
    for shares in both() {
        let lowered = tessera_threshold::SubPolicy::new(2, three_of_five().authorities()).unwrap();
        let key = tessera_threshold::GroupKey::new(lowered, shares[0].key().public_key().clone())
            .unwrap();
        let relabel = |share: &Share| {
            altered(&share.store(), |json| {
                json["sharing"]["quorum"] = json!(key.fingerprint())
            })
        };
        let two: Vec<_> = shares[..2]
            .iter()
            .map(|share| Share::load(&key, &relabel(share)).unwrap())
            .collect();
        assert!(
            sign_locally(&two, MESSAGE)
                .unwrap_err()
                .to_string()
                .contains("sent a wrong share")
        );
    }
}

#[test]
fn any_two_faults_are_outlasted_and_only_liars_are_blamed() {
    let faults = [Dead, Silent, Stalling, Lying, LyingThenStalling];
    for shares in both() {
        for (turn, (first, second)) in faults
            .iter()
            .flat_map(|first| faults.map(|second| (*first, second)))
            .enumerate()
        {
            let mut conduct = [first, Honest, second, Honest, Honest];
            conduct.rotate_right(turn % 4);
            let signed = run(shares, &conduct, turn % 3 == 0)
                .0
                .unwrap_or_else(|faults| panic!("{conduct:?}: {faults}"));
            shares[0].key().verify(MESSAGE, &signed.signature).unwrap();
            for (name, fault) in signed.faults.iter() {
                let guilty = conduct[name[1..].parse::<usize>().unwrap() - 1];
                assert!(matches!(
                    (guilty, fault),
                    (Dead, Fault::Unreachable(_)) | (Lying | LyingThenStalling, Fault::WrongShare)
                ));
            }
        }
    }
}

#[test]
fn liars_are_named_although_the_signature_is_made() {
    for shares in both() {
        let signed = run(shares, &[Lying, Honest, Lying, Honest, Honest], false)
            .0
            .unwrap();
        assert_eq!(
            signed.faults.to_string(),
            "A1 sent a wrong share; A3 sent a wrong share"
        );
        assert_eq!(signed.signers, ["A2", "A4", "A5"]);
    }
    let signed = run(
        &RSA,
        &[LyingThenStalling, Honest, Honest, Honest, Dead],
        false,
    )
    .0
    .unwrap();
    assert_eq!(signed.faults.of("A1"), Some(&Fault::WrongShare));
}

#[test]
fn three_faults_fail_and_say_who_was_missing() {
    for shares in both() {
        let faults = run(shares, &[Lying, Dead, Silent, Honest, Honest], false)
            .0
            .unwrap_err();
        assert_eq!(
            faults.to_string(),
            "A1 sent a wrong share; A2 is unavailable (dead); A3 did not answer in time"
        );
    }
}

#[test]
fn rsa_proofs_are_asked_for_only_after_combining_has_failed() {
    assert_eq!(run(&RSA, &[Honest; 5], false).1, [] as [Value; 0]);
    assert!(
        run(&RSA, &[Lying, Honest, Honest, Honest, Honest], false)
            .1
            .contains(&json!("rsa_proof"))
    );
}

#[test]
fn a_share_of_another_key_is_detected() {
    for (shares, other) in both()
        .into_iter()
        .zip([deal(), generate_locally(&three_of_five()).unwrap()])
    {
        let mut mixed = shares.to_vec();
        mixed[1] = other[1].clone();
        assert_eq!(
            run(&mixed, &[Honest; 5], false)
                .0
                .unwrap()
                .faults
                .to_string(),
            "A2 holds a share of another key"
        );
        assert!(
            Share::load(shares[1].key(), &other[1].store())
                .unwrap_err()
                .to_string()
                .contains("another key")
        );
    }
}

#[test]
fn a_liar_cannot_vouch_for_itself_with_verifiers_of_its_own() {
    for shares in both() {
        // A1 uses A2's secret, and lists A2's verifier as its own.
        let forged = altered(&shares[1].store(), |json| {
            json["authority"] = json!("A1");
            let verifiers = json["sharing"]["verifiers"].as_array_mut().unwrap();
            let own = verifiers.len() - 5;
            verifiers[own] = verifiers[own + 1].clone();
        });
        let mut mixed = shares.to_vec();
        mixed[0] = Share::load(shares[0].key(), &forged).unwrap();
        mixed[0].check().unwrap();
        let signed = run(&mixed, &[Honest; 5], false).0.unwrap();
        assert_eq!(
            signed.faults.to_string(),
            "A1 holds a share of another sharing of round 0"
        );
    }
}

#[test]
fn a_malformed_contribution_counts_as_a_lie() {
    let (_, offer) = Signing::start(&RSA[..1], MESSAGE.to_vec()).unwrap();
    let (_, frost) = Signing::start(&FROST[..1], MESSAGE.to_vec()).unwrap();
    let changes: [&dyn Fn(&mut Value); 5] = [
        &|json| json["contribution"]["rsa_share"] = json!("AAAA"),
        &|json| json["contribution"]["rsa_share"] = json!(format!("{}/w==", "////".repeat(85))),
        &|json| json["contribution"] = json!(frost)["contribution"].clone(),
        &|json| json["sharings"] = json!([]),
        &|json| json["sharings"] = json!([json["sharings"][0], json["sharings"][0]]),
    ];
    for change in changes {
        let mut combiner = Combiner::new(RSA[0].key(), MESSAGE.to_vec());
        combiner.offer("A1", altered(&offer, change));
        assert_eq!(combiner.give_up().of("A1"), Some(&Fault::WrongShare));
    }
}

#[test]
fn a_nonce_signs_once() {
    let mut combiner = Combiner::new(FROST[0].key(), MESSAGE.to_vec());
    let start = |share: &Share| {
        let (signing, offer) =
            Signing::start(std::slice::from_ref(share), MESSAGE.to_vec()).unwrap();
        combiner.offer(share.authority(), offer);
        signing
    };
    let mut signings: Vec<_> = FROST[..3].iter().map(start).collect();
    let Step::Ask(questions) = combiner.step() else {
        panic!("no session started")
    };
    let question = &questions[0].1;
    let other_signers = altered(question, |json| {
        let commitments = &mut json["frost_share"]["commitments"];
        commitments["4"] = commitments["3"].clone();
    });
    signings[0].answer(question).unwrap();
    assert!(
        signings[0]
            .answer(&other_signers)
            .unwrap_err()
            .to_string()
            .contains("used up")
    );

    // Neither a new commitment nor a restart brings the old nonce back.
    signings[0]
        .answer(&serde_json::from_value(json!("frost_commitment")).unwrap())
        .unwrap();
    let (mut restarted, _) = Signing::start(&FROST[..1], MESSAGE.to_vec()).unwrap();
    for signing in [&mut signings[0], &mut restarted] {
        assert!(
            signing
                .answer(&other_signers)
                .unwrap_err()
                .to_string()
                .contains("commitment is incorrect")
        );
    }
}

#[test]
fn a_stored_share_is_checked_and_never_printed() {
    for shares in both() {
        let stored = sent(&shares[2].store());
        Share::load(shares[2].key(), &stored)
            .unwrap()
            .check()
            .unwrap();
        assert!(
            corrupt(&shares[2])
                .check()
                .unwrap_err()
                .to_string()
                .contains("A3")
        );
        let secret = json!(stored)["secret"].clone();
        assert!(!format!("{stored:?} {:?}", shares[2]).contains(&secret.as_str().unwrap()[..16]));
    }
}
