import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.Key;
import java.security.KeyFactory;
import java.security.PrivateKey;
import java.security.PublicKey;
import java.security.Signature;
import java.security.SignatureException;
import java.security.cert.CertificateFactory;
import java.security.interfaces.RSAKey;
import java.security.spec.PKCS8EncodedKeySpec;
import java.util.Arrays;
import java.util.Base64;
import javax.crypto.Cipher;
import javax.crypto.spec.GCMParameterSpec;
import javax.crypto.spec.SecretKeySpec;
import javax.xml.crypto.dsig.XMLSignature;
import javax.xml.crypto.dsig.XMLSignatureFactory;
import javax.xml.crypto.dsig.dom.DOMValidateContext;
import javax.xml.parsers.DocumentBuilderFactory;
import org.w3c.dom.Element;
import org.w3c.dom.NodeList;

/**
 * A partner that has only the JDK. It shows the cryptography of two formats; a real receiver must
 * also check audience, recipient, time and replay.
 *
 * <pre>
 * java Partner.java read-native  TOKEN_FILE OUR_KEY THEIR_CERTIFICATE   prints the subject
 * java Partner.java read-legacy  TOKEN_FILE OUR_KEY THEIR_CERTIFICATE   prints the payload
 * java Partner.java write-legacy PAYLOAD    OUR_KEY THEIR_CERTIFICATE   prints the token
 * </pre>
 *
 * The legacy layout is the payload, its raw SHA-1 signature, and successive PKCS#1 v1.5 blocks.
 */
public final class Partner {
    private static final String TOKEN = "urn:tessera:token:1";
    private static final String XENC = "http://www.w3.org/2001/04/xmlenc#";
    private static final int PKCS1_PADDING = 11;
    private static final int GCM_NONCE = 12;

    private Partner() {}

    public static void main(String[] args) throws Exception {
        PrivateKey ours = privateKey(args[2]);
        PublicKey theirs = publicKey(args[3]);
        System.out.println(switch (args[0]) {
            case "read-native" -> readNative(base64(Files.readString(Path.of(args[1]))), ours, theirs);
            case "read-legacy" -> readLegacy(base64(Files.readString(Path.of(args[1]))), ours, theirs);
            case "write-legacy" -> writeLegacy(args[1].getBytes(UTF_8), ours, theirs);
            default -> throw new IllegalArgumentException("unknown command " + args[0]);
        });
    }

    private static String readNative(byte[] encrypted, PrivateKey ours, PublicKey theirs) throws Exception {
        NodeList values = parse(encrypted).getElementsByTagNameNS(XENC, "CipherValue");
        Cipher rsa = Cipher.getInstance("RSA/ECB/OAEPWithSHA-1AndMGF1Padding");
        rsa.init(Cipher.DECRYPT_MODE, ours);
        Key key = new SecretKeySpec(rsa.doFinal(base64(values.item(0).getTextContent())), "AES");
        byte[] body = base64(values.item(1).getTextContent());
        Cipher aes = Cipher.getInstance("AES/GCM/NoPadding");
        aes.init(Cipher.DECRYPT_MODE, key, new GCMParameterSpec(128, body, 0, GCM_NONCE));
        Element token = parse(aes.doFinal(body, GCM_NONCE, body.length - GCM_NONCE));

        // Only the root's ID is registered, so the reference cannot resolve to anything else.
        DOMValidateContext context = new DOMValidateContext(theirs, child(token, XMLSignature.XMLNS, "Signature"));
        context.setIdAttributeNS(token, null, "ID");
        XMLSignature signature = XMLSignatureFactory.getInstance("DOM").unmarshalXMLSignature(context);
        String reference = signature.getSignedInfo().getReferences().get(0).getURI();
        if (!reference.equals("#" + token.getAttribute("ID")) || !signature.validate(context)) {
            throw new SignatureException("bad signature");
        }
        return child(token, TOKEN, "Subject").getTextContent();
    }

    private static String readLegacy(byte[] token, PrivateKey ours, PublicKey theirs) throws Exception {
        byte[] joined = inBlocks(Cipher.DECRYPT_MODE, ours, modulusBytes(ours), token);
        int payloadLength = joined.length - modulusBytes(theirs);
        Signature verifier = Signature.getInstance("SHA1withRSA");
        verifier.initVerify(theirs);
        verifier.update(joined, 0, payloadLength);
        if (!verifier.verify(Arrays.copyOfRange(joined, payloadLength, joined.length))) {
            throw new SignatureException("bad signature");
        }
        return new String(joined, 0, payloadLength, UTF_8);
    }

    private static String writeLegacy(byte[] payload, PrivateKey ours, PublicKey theirs) throws Exception {
        Signature signer = Signature.getInstance("SHA1withRSA");
        signer.initSign(ours);
        signer.update(payload);
        ByteArrayOutputStream joined = new ByteArrayOutputStream();
        joined.writeBytes(payload);
        joined.writeBytes(signer.sign());
        int room = modulusBytes(theirs) - PKCS1_PADDING;
        return Base64.getMimeEncoder().encodeToString(inBlocks(Cipher.ENCRYPT_MODE, theirs, room, joined.toByteArray()));
    }

    private static byte[] inBlocks(int mode, Key key, int size, byte[] input) throws Exception {
        Cipher rsa = Cipher.getInstance("RSA/ECB/PKCS1Padding");
        rsa.init(mode, key);
        ByteArrayOutputStream output = new ByteArrayOutputStream();
        for (int at = 0; at < input.length; at += size) {
            output.writeBytes(rsa.doFinal(input, at, Math.min(size, input.length - at)));
        }
        return output.toByteArray();
    }

    private static Element parse(byte[] xml) throws Exception {
        DocumentBuilderFactory factory = DocumentBuilderFactory.newDefaultNSInstance();
        factory.setFeature("http://apache.org/xml/features/disallow-doctype-decl", true);
        return factory.newDocumentBuilder().parse(new ByteArrayInputStream(xml)).getDocumentElement();
    }

    /** The only element of this name, which must be a direct child. */
    private static Element child(Element parent, String namespace, String name) {
        NodeList found = parent.getElementsByTagNameNS(namespace, name);
        if (found.getLength() != 1 || found.item(0).getParentNode() != parent) {
            throw new IllegalArgumentException("expected one " + name);
        }
        return (Element) found.item(0);
    }

    private static PrivateKey privateKey(String file) throws Exception {
        String body = Files.readString(Path.of(file)).replaceAll("-----[A-Z ]+-----", "");
        return KeyFactory.getInstance("RSA").generatePrivate(new PKCS8EncodedKeySpec(base64(body)));
    }

    private static PublicKey publicKey(String file) throws Exception {
        ByteArrayInputStream pem = new ByteArrayInputStream(Files.readAllBytes(Path.of(file)));
        return CertificateFactory.getInstance("X.509").generateCertificate(pem).getPublicKey();
    }

    private static int modulusBytes(Key key) {
        return (((RSAKey) key).getModulus().bitLength() + 7) / 8;
    }

    private static byte[] base64(String text) {
        return Base64.getMimeDecoder().decode(text);
    }
}
