import test from "ava";
import { parseTlsTuning } from "../../dist/transport/tls/tuning.js";

test("OpenSSL commands choose versions, and old ones only by name", (t) => {
  const versions = (text) => parseTlsTuning(text).versions.join(" ");
  t.is(versions("Protocol=ALL,-SSLv2,-SSLv3"), "TLSv1.2 TLSv1.3");
  t.is(versions("Protocol=-ALL,TLSv1.1,+TLSv1.2"), "TLSv1.1 TLSv1.2");
  t.is(versions("Protocol=ALL,-SSLv2,-SSLv3,-TLSv1\n  MinProtocol=TLSv1.3"), "TLSv1.3");
  t.is(versions("MinProtocol=TLSv1\nMaxProtocol=TLSv1.2"), "TLSv1 TLSv1.1 TLSv1.2");
  t.like(parseTlsTuning("CipherString=HIGH:@SECLEVEL=2\nCurves=P-384\nOptions=ServerPreference,-SessionTicket"), {
    ciphers: "HIGH:@SECLEVEL=2",
    curves: "P-384",
    options: ["SSL_OP_CIPHER_SERVER_PREFERENCE", "SSL_OP_NO_TICKET"],
  });
});

test("GnuTLS priority strings are translated", (t) => {
  t.deepEqual(parseTlsTuning("SECURE128:-VERS-TLS-ALL:+VERS-TLS1.2:-3DES-CBC:%COMPAT").versions, ["TLSv1.2"]);
  t.like(parseTlsTuning("NONE:+VERS-ALL:+ECDHE-RSA:+AES-256-GCM:+AEAD:+CURVE-SECP384R1:+SIGN-RSA-SHA256"), {
    ciphers: "kECDHE+aRSA+AES256+AESGCM",
    suites: "TLS_AES_256_GCM_SHA384",
    curves: "P-384",
    signatures: "RSA+SHA256",
  });
  t.regex(parseTlsTuning("NORMAL:%PROFILE_HIGH").ciphers, /SHA1:@SECLEVEL=3$/);
  t.notRegex(parseTlsTuning("NORMAL:%FORCE_ETM").ciphers, /SHA\d/);
  t.notRegex(parseTlsTuning("PFS").ciphers, /kRSA|aNULL/);
});

test("what cannot be honoured is an error", (t) => {
  const cases = {
    "Protocol=-ALL,SSLv3": /no TLS version/,
    "Protocol=TLSv9": /unknown protocol/,
    "VerifyMode=Peer": /VerifyMode.*not supported/,
    "NORMAL:+ROT13": /ROT13/,
    NONE: /no TLS version/,
  };
  for (const [text, message] of Object.entries(cases)) t.throws(() => parseTlsTuning(text), { message });
});
