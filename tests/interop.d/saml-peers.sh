# shellcheck shell=bash
need_packages apache2-bin libapache2-mod-shib shibboleth-sp-utils simplesamlphp php-cli php-xml php-mbstring
