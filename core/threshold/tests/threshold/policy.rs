use tessera_keyring::testing::TestSite;
use tessera_threshold::Policy;
use tessera_threshold::testing::TestQuorum;

#[test]
fn a_policy_is_readable_configuration_and_keeps_its_order() {
    let (site, second, first) = (
        TestSite::new("vault"),
        TestQuorum::new("fallback"),
        TestQuorum::new("retail"),
    );
    for quorum in [&first, &second, &first] {
        quorum.enlist(&site);
    }
    assert_eq!(
        Policy::of(&site.directory()).unwrap().quorums(),
        [first.quorum.clone(), second.quorum.clone()]
    );
    let text = std::fs::read_to_string(site.path().join("tessera.toml")).unwrap();
    assert!(
        text.contains("[quorums.retail]\nthreshold = 2\n")
            && text.contains(r#"A1 = "https://A1.example""#),
        "{text}"
    );

    site.edit(|editor| {
        editor.revoke(
            first.quorum.certificate().fingerprint(),
            "test",
            "shares were stolen",
        )
    });
    assert_eq!(
        Policy::of(&site.directory()).unwrap().quorums(),
        [second.quorum]
    );
}

#[test]
fn a_setting_that_would_weaken_a_quorum_is_refused() {
    let site = TestSite::new("vault");
    TestQuorum::new("retail").enlist(&site);
    for (path, value, words) in [
        ("quorums.retail.threshold", "1", "from 2"),
        ("quorums.retail.threshold", "4", "threshold is 4"),
        (
            "quorums.retail.authorities.A1",
            "http://localhost",
            "must be https",
        ),
        ("quorums.retail.certificate", "nonsense!", "base64"),
        ("policy.any_of", r#"["retial"]"#, "retial"),
        ("authority.lock_out", "0s", "longer than zero"),
        ("authority.attempts", "0", "nonzero"),
    ] {
        let error = site
            .try_edit(jiff::Timestamp::now(), |editor| editor.set(path, value))
            .unwrap_err()
            .to_string();
        assert!(error.contains(words), "{error}");
    }
}
