# The binary is built and stripped already; package the staged tree as it is.
%global __os_install_post %{nil}
%global debug_package %{nil}
%global _build_id_links none

Name:        metadata-agent
Version:     %{agent_version}
Release:     %{agent_release}
Summary:     Configures a cloud server from its metadata and keeps it right
License:     MIT OR Apache-2.0
Group:       System/Management
Packager:    %{agent_maintainer}
AutoReqProv: no

%description
One static program that sets the host name, network interfaces, alias IPs,
name servers and SSH keys of a Hetzner, DigitalOcean or UpCloud server, follows
changes to them, and gives facts about the server to scripts. It works beside
cloud-init or in place of it.

%install
cp -a %{agent_tree}/. %{buildroot}

# The scripts are in rpm's own Lua, so that the package needs nothing else, not even a shell.
%pre -p <lua>
metadata_agent_had_boot_units = posix.access("/usr/lib/systemd/system/metadata-agent-boot.service")

%post -p <lua>
if posix.access("/usr/bin/systemctl", "x") then
    local first_install = tonumber(arg[2]) == 1
    if first_install then
        rpm.execute("/usr/bin/systemctl", "--quiet", "--no-reload", "enable", "metadata-agent.service")
    end
    -- These are started by a boot, and by nothing else.
    if not metadata_agent_had_boot_units then
        rpm.execute("/usr/bin/systemctl", "--quiet", "--no-reload", "enable",
            "metadata-agent-boot.service", "metadata-agent-boot-late.service")
    end
    if posix.access("/run/systemd/system") then
        rpm.execute("/usr/bin/systemctl", "daemon-reload")
        rpm.execute("/usr/bin/systemctl", first_install and "start" or "try-restart", "metadata-agent.service")
    end
end

%preun -p <lua>
if tonumber(arg[2]) == 0 and posix.access("/usr/bin/systemctl", "x") then
    -- Not stopped: this may be one of the first boot's commands.
    rpm.execute("/usr/bin/systemctl", "--quiet", "--no-reload", "disable",
        "metadata-agent-boot.service", "metadata-agent-boot-late.service")
    for _, unit in ipairs({"metadata-agent.service", "metadata-agent-token-rotate.timer"}) do
        rpm.execute("/usr/bin/systemctl", "--quiet", "--no-reload", "disable", unit)
        if posix.access("/run/systemd/system") then
            rpm.execute("/usr/bin/systemctl", "stop", unit)
        end
    end
end

%postun -p <lua>
if tonumber(arg[2]) == 0 and posix.access("/run/systemd/system") then
    rpm.execute("/usr/bin/systemctl", "daemon-reload")
    rpm.execute("/usr/bin/systemctl", "reset-failed", "metadata-agent*.service")
end

%files
%dir /etc/metadata-agent
%dir /etc/metadata-agent/config.d
%dir /etc/metadata-agent/hooks.d
%config(noreplace) /etc/metadata-agent/config.toml
/usr/bin/*
/usr/lib/systemd/system/*
/usr/lib/udev/rules.d/*
/usr/share/bash-completion/completions/*
/usr/share/fish/vendor_completions.d/*
/usr/share/zsh/site-functions/*
/usr/share/metadata-agent
%doc /usr/share/doc/metadata-agent
%doc /usr/share/man/man1/*
%license /usr/share/licenses/metadata-agent

%changelog
* %{agent_date} %{agent_maintainer} - %{version}-%{release}
- Release %{version}.
