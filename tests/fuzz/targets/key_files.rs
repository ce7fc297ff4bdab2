#![no_main]

tessera_fuzz::target!(KEY_FILES);
