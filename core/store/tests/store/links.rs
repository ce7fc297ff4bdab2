use crate::site::Site;

on_both!(links_are_kept_apart_by_issuer);

fn links_are_kept_apart_by_issuer(site: &Site) {
    let store = site.open();
    store.link(None, "a@A|b@B", "first").unwrap();
    store.link(None, "a@A|b@B", "local").unwrap();
    store.link(Some("bank"), "a@A|b@B", "1001").unwrap();
    assert_eq!(
        store.links(None).unwrap().into_values().collect::<Vec<_>>(),
        ["local"]
    );
    assert!(store.unlink(None, "a@A|b@B").unwrap() && !store.unlink(None, "a@A|b@B").unwrap());
    assert_eq!(store.linked(None, "a@A|b@B").unwrap(), None);
    assert_eq!(
        store.linked(Some("bank"), "a@A|b@B").unwrap().unwrap(),
        "1001"
    );
}
