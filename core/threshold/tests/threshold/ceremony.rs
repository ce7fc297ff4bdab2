use std::collections::BTreeMap;

use tessera_threshold::{Announcement, Ceremony, Error, Portion, Share, SubPolicy, sign_locally};

use crate::keys::{FROST, RSA, altered, flip, sent, three_of_five};

type Ceremonies = BTreeMap<String, Ceremony>;

fn generating() -> Ceremonies {
    let sub_policy = three_of_five();
    sub_policy
        .authorities()
        .iter()
        .map(|name| (name.clone(), Ceremony::generate(&sub_policy, name).unwrap()))
        .collect()
}

fn refreshing(shares: &[Share]) -> Ceremonies {
    shares
        .iter()
        .map(|share| {
            (
                share.authority().to_owned(),
                Ceremony::refresh(share).unwrap(),
            )
        })
        .collect()
}

fn announcements(ceremonies: &Ceremonies) -> BTreeMap<String, Announcement> {
    ceremonies
        .iter()
        .map(|(name, ceremony)| (name.clone(), sent(ceremony.announcement())))
        .collect()
}

fn dealt(mut ceremonies: Ceremonies) -> Ceremonies {
    let announcements = announcements(&ceremonies);
    ceremonies
        .values_mut()
        .for_each(|ceremony| ceremony.deal(&announcements).unwrap());
    ceremonies
}

fn portions(ceremonies: &Ceremonies, to: &str) -> BTreeMap<String, Portion> {
    let others = ceremonies.iter().filter(|(name, _)| *name != to);
    others
        .map(|(name, ceremony)| (name.clone(), sent(&ceremony.portion_for(to).unwrap())))
        .collect()
}

fn refreshed(shares: &[Share]) -> Vec<Share> {
    let ceremonies = dealt(refreshing(shares));
    ceremonies
        .iter()
        .map(|(name, ceremony)| ceremony.finish(&portions(&ceremonies, name)).unwrap())
        .collect()
}

#[track_caller]
fn says<T: std::fmt::Debug>(outcome: Result<T, Error>, words: &str) {
    let error = outcome.unwrap_err().to_string();
    assert!(error.contains(words), "{error}");
}

#[test]
fn a_refresh_keeps_the_key_and_makes_old_shares_useless() {
    let new = refreshed(&refreshed(&FROST));
    assert_eq!(
        (new[0].key(), new[0].sharing().round()),
        (FROST[0].key(), 2)
    );
    FROST[0]
        .key()
        .verify(b"m", &sign_locally(&new[2..], b"m").unwrap())
        .unwrap();
    says(
        sign_locally(&[FROST[0].clone(), new[1].clone(), new[2].clone()], b"m"),
        "A1 holds a share of refresh round 0, not 2",
    );

    // Claiming the new round does not make an old secret fit.
    let relabelled = altered(&new[0].store(), |json| {
        json["secret"] = serde_json::json!(FROST[0].store())["secret"].clone()
    });
    let thief = Share::load(new[0].key(), &relabelled).unwrap();
    says(
        sign_locally(&[thief, new[1].clone(), new[2].clone()], b"m"),
        "A1 sent a wrong share",
    );
}

#[test]
fn an_announcement_without_its_proof_of_knowledge_is_blamed() {
    let mut ceremonies = generating();
    let mut announced = announcements(&ceremonies);
    announced.insert("A3".into(), announced["A2"].clone());
    says(
        ceremonies.get_mut("A1").unwrap().deal(&announced),
        "A3 could not prove",
    );
}

#[test]
fn a_portion_off_the_polynomial_stops_the_ceremony() {
    for (ceremonies, words) in [
        (generating(), "A4 sent a portion that is not"),
        (refreshing(&FROST), "Invalid secret share"),
    ] {
        let ceremonies = dealt(ceremonies);
        let mut received = portions(&ceremonies, "A1");
        received.insert(
            "A4".into(),
            altered(&received["A4"], |json| flip(&mut json["secret"])),
        );
        says(ceremonies["A1"].finish(&received), words);
    }
}

#[test]
fn telling_two_authorities_different_things_stops_the_ceremony() {
    let mut ceremonies = generating();
    let told_to_most = announcements(&ceremonies);
    let mut told_to_one = told_to_most.clone();
    told_to_one.insert("A5".into(), generating()["A5"].announcement().clone());
    for (name, ceremony) in &mut ceremonies {
        ceremony
            .deal(if name == "A2" {
                &told_to_one
            } else {
                &told_to_most
            })
            .unwrap();
    }
    says(
        ceremonies["A1"].finish(&portions(&ceremonies, "A1")),
        "some authority sent two",
    );
}

#[test]
fn all_must_agree_on_the_sub_policy_and_take_part() {
    let mut ceremonies = generating();
    let mut announced = announcements(&ceremonies);
    let lower = SubPolicy::new(2, three_of_five().authorities()).unwrap();
    announced.insert(
        "A2".into(),
        Ceremony::generate(&lower, "A2")
            .unwrap()
            .announcement()
            .clone(),
    );
    says(
        ceremonies.get_mut("A1").unwrap().deal(&announced),
        "A2 has another sub-policy",
    );
    announced.remove("A2");
    says(
        ceremonies.get_mut("A1").unwrap().deal(&announced),
        "A2 sent nothing",
    );
}

#[test]
fn an_rsa_share_cannot_be_refreshed() {
    says(Ceremony::refresh(&RSA[0]), "dealt anew");
}
