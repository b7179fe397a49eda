//! The names that cloud-init knows, and which of them the agent carries out.

/// Names parted by spaces.
pub struct Schema {
    pub supported: &'static str,
    pub unsupported: &'static str,
}

pub const TOP: Schema = Schema {
    supported: "apt apt_reboot_if_required apt_sources apt_update apt_upgrade bootcmd chpasswd \
                disable_root disable_root_opts final_message fqdn groups growpart hostname locale \
                manage_etc_hosts merge_how merge_type mount_default_fields mounts \
                package_reboot_if_required package_update package_upgrade packages password \
                power_state prefer_fqdn_over_hostname preserve_hostname resize_rootfs runcmd \
                ssh_authorized_keys ssh_deletekeys ssh_genkeytypes ssh_keys ssh_pwauth swap \
                timezone users write_files",
    unsupported: "allow_public_ssh_keys ansible apk_repos apt_custom_sources_list apt_ftp_proxy \
                  apt_get_command apt_get_upgrade_subcommand apt_get_wrapper apt_http_proxy \
                  apt_https_proxy apt_mirror apt_mirror_search apt_mirror_search_dns \
                  apt_pipelining apt_preserve_sources_list apt_proxy authkey_hash autoinstall \
                  byobu_by_default ca-certs ca_certs chef cloud_config_modules \
                  cloud_final_modules cloud_init_modules create_hostname_file datasource \
                  debconf_selections device_aliases disable_ec2_metadata disk_setup drivers fan \
                  fs_setup grub-dpkg grub_dpkg keyboard landscape launch-index locale_configfile \
                  lxd manage_resolv_conf manual_cache_clean mcollective migrate \
                  no_ssh_fingerprints ntp output phone_home puppet random_seed reporting \
                  resolv_conf rh_subscription rpi rsyslog salt_minion snap spacewalk ssh \
                  ssh_fp_console_blacklist ssh_import_id ssh_key_console_blacklist \
                  ssh_publish_hostkeys ssh_quiet_keygen system_info ubuntu_advantage ubuntu_pro \
                  updates user vendor_data version wireguard yum_repo_dir yum_repos zypper",
};

/// The sub-keys of some keys that the agent does not carry out, for those who use cloud-init.
pub const SUB_KEYS: [(&str, &str); 9] = [
    ("ca_certs", "remove-defaults remove_defaults trusted"),
    ("keyboard", "layout model options variant"),
    ("ntp", "allow config enabled ntp_client peers pools servers"),
    ("phone_home", "post tries url"),
    ("random_seed", "command command_required data encoding file"),
    ("resolv_conf", "domain nameservers options searchdomains sortlist"),
    ("snap", "assertions commands"),
    ("ssh", "emit_keys_to_console"),
    ("vendor_data", "enabled prefix"),
];

/// What people write from memory, or from other tools, and cloud-init's word for it.
const SYNONYMS: [(&str, &str); 12] = [
    ("authorized_keys keys ssh_key ssh_keys ssh_public_keys", "ssh_authorized_keys"),
    ("chmod mode perms", "permissions"),
    ("cmd command commands run run_commands", "runcmd"),
    ("comment full_name", "gecos"),
    ("data text", "content"),
    ("dest destination file filename", "path"),
    ("files", "write_files"),
    ("lock_password", "lock_passwd"),
    ("password", "plain_text_passwd"),
    ("password_authentication ssh_password_auth", "ssh_pwauth"),
    ("user", "owner"),
    ("user username", "name"),
];

pub fn find(names: &'static str, key: &str) -> Option<&'static str> {
    names.split(' ').find(|name| *name == key && !key.is_empty())
}

impl Schema {
    pub fn find(&self, key: &str) -> Option<&'static str> {
        find(self.supported, key).or_else(|| find(self.unsupported, key))
    }

    /// The name that differs only in case, hyphens and white space.
    pub fn respelt(&self, key: &str) -> Option<&'static str> {
        self.find(&key.trim().to_ascii_lowercase().replace(['-', ' '], "_"))
    }

    /// The name that was probably meant, if any is close.
    pub fn nearest(&self, key: &str) -> Option<&'static str> {
        let key = key.trim().to_ascii_lowercase().replace('-', "_");
        let mut synonyms = SYNONYMS.iter().filter(|(words, _)| find(words, &key).is_some());
        let names = || self.supported.split(' ').chain(self.unsupported.split(' '));
        let slips = if key.len() < 5 { 1 } else { 2 + key.len() / 12 };
        let by_slips = || {
            let similar = names().filter(|name| name.len().abs_diff(key.len()) <= slips);
            let scored = similar.map(|name| (strsim::osa_distance(&key, name), name));
            scored.filter(|(distance, name)| *distance <= slips && name.len() > 2).min()
        };
        let shares_start = |name: &&str| {
            name.len().min(key.len()) >= 4 && (name.starts_with(&key) || key.starts_with(name))
        };
        (synonyms.find_map(|(_, name)| self.find(name)))
            .or_else(|| by_slips().map(|(_, name)| name))
            .or_else(|| names().find(shares_start))
    }
}
