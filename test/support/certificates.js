import { execFileSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const CA_CONFIG = `
[ca]
default_ca = own
[own]
database = index
new_certs_dir = .
rand_serial = yes
unique_subject = no
copy_extensions = copy
default_md = sha256
default_days = 30
default_crl_days = 30
policy = any
[any]
commonName = supplied
`;

/** Makes certificates in a folder with the openssl program. */
export function certificateMaker(dir) {
  const openssl = (...args) => execFileSync("openssl", args.flat(), { cwd: dir, stdio: "pipe" });
  const asAuthority = (issuer) => ["ca", "-batch", "-config", "ca.conf", "-cert", issuer.cert, "-keyfile", issuer.key];
  writeFileSync(join(dir, "ca.conf"), CA_CONFIG);
  writeFileSync(join(dir, "index"), "");
  let made = 0;

  /** Self-signed, and fit to be a CA, unless it has an `issuer`. */
  function make(commonName, { issuer, isCa = !issuer, extensions = [], expired = false } = {}) {
    const [cert, key] = ["pem", "key"].map((suffix) => join(dir, `${made}.${suffix}`));
    made++;
    const request = [
      ...["req", "-config", "/dev/null", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"],
      ...["-subj", `/CN=${commonName}`, "-keyout", key],
      ...[`basicConstraints=critical,CA:${isCa ? "TRUE" : "FALSE"}`, ...extensions].flatMap((one) => ["-addext", one]),
    ];
    if (issuer) {
      const dates = expired ? ["-startdate", "20200101000000Z", "-enddate", "20210101000000Z"] : [];
      openssl(request, "-out", "request");
      openssl(asAuthority(issuer), "-notext", "-in", "request", "-out", cert, dates);
    } else {
      openssl(request, "-x509", "-days", "30", "-out", cert);
    }
    const pem = { cert: readFileSync(cert), key: readFileSync(key) };
    const { fingerprint, fingerprint256 } = new X509Certificate(pem.cert);
    return { cert, key, pem, sha1: `SHA1:${fingerprint}`, sha256: `SHA256:${fingerprint256}` };
  }

  /** Gives the path of the issuer's revocation list. */
  function revoke(issuer, certificate) {
    openssl(asAuthority(issuer), "-revoke", certificate.cert);
    openssl(asAuthority(issuer), "-gencrl", "-out", "crl.pem");
    return join(dir, "crl.pem");
  }

  return { make, revoke };
}

/** The parameters by which imtcp and omfwd name their files. */
export function driverFiles(ca, own) {
  const identity = own ? ` streamDriver.certFile="${own.cert}" streamDriver.keyFile="${own.key}"` : "";
  return `streamDriver.caFile="${ca.cert}"${identity}`;
}

/** The same for imrelp and omrelp. */
export function relpFiles(ca, own) {
  return `tls="on" tls.caCert="${ca.cert}" tls.myCert="${own.cert}" tls.myPrivKey="${own.key}"`;
}
