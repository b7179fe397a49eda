use super::*;

fn outline(yaml: &str, default_user: &str, ours: &str) -> Vec<String> {
    let data = crate::user_data::read(format!("#cloud-config\n{yaml}\n").as_bytes());
    let accounts = Accounts::example();
    let observed = Observed { accounts: &accounts, is_ours: &|name| name == ours, has_bash: true };
    let (changes, problems) = plan(&data.config.accounts, default_user, &observed);
    let changes = changes.iter().map(|change| match change {
        Change::AddUser(words) => format!("useradd {}", words.join(" ")),
        other => other.describe(),
    });
    changes.chain(problems.iter().map(|it| it.severity.name().to_owned())).collect()
}

#[test]
fn makes_what_is_missing_in_an_order_that_the_tools_accept() {
    for (yaml, expected) in [
        ("users: [default]", &[][..]),
        (
            "users: [{name: a, groups: 'sudo, web'}, {name: b, groups: [a, web]}]",
            &[
                "add the group web",
                "useradd --groups sudo,web --create-home a",
                "useradd --groups a,web --create-home b",
            ],
        ),
        ("users: [{name: admin}]", &["useradd --gid admin --create-home admin", "warning"]),
        (
            "users: [{name: a, groups: [a]}]",
            &["add the group a", "useradd --gid a --groups a --create-home a"],
        ),
        ("users: [{name: a, system: true}]", &["useradd --system -M a"]),
        (
            "groups: [{ops: [a, nobody]}]\nusers: [{name: a}]",
            &["add the group ops", "useradd --create-home a", "add a to the group ops", "warning"],
        ),
        ("groups: [{sudo: [old]}]", &[]),
        ("users: [{name: old, shell: /bin/zsh}]", &["lock the password of old", "warning"]),
        ("users: [{name: old, lock_passwd: false}]", &[]),
        ("users: [{name: root}]", &[]),
        (
            "users: [{name: a, plain_text_passwd: x}]",
            &["useradd --create-home a", "set the password of a", "lock the password of a"],
        ),
        (
            "password: x",
            &["set the password of root", "make root change the password at the first login"],
        ),
        (
            "chpasswd: {expire: false, users: [{name: b, password: x, type: text}, \
             {name: old, password: x, type: text}]}",
            &["set the password of old", "error"],
        ),
    ] {
        assert_eq!(outline(yaml, "root", ""), expected, "{yaml}");
    }
}

#[test]
fn the_default_user_is_made_unless_the_list_leaves_it_out() {
    assert_eq!(outline("", "ops", ""), ["useradd --shell /bin/bash --create-home ops"]);
    assert_eq!(outline("users: [{name: a}]", "ops", ""), ["useradd --create-home a"]);
    assert_eq!(outline("", "old", ""), [""; 0]);
}

#[test]
fn an_account_that_was_begun_still_gets_the_password_for_new_ones() {
    let yaml = "users: [{name: old, passwd: '$6$a$b', lock_passwd: false}]";
    assert_eq!(outline(yaml, "root", ""), ["warning"]);
    assert_eq!(
        outline(yaml, "root", "old"),
        ["finish the account of old", "set the password of old"]
    );
}
